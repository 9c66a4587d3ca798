// Which service manager this system has, and how its units are written.
import { isRoot } from './account.js';
import { launchAgent, launchd, logOf } from './launchd.js';
import type { Kind, Supervisor } from './supervisor.js';
import { systemctl } from './systemctl.js';
import { agentUnit, userRelayUnit } from './systemd.js';
import { startupScript, windowsStartup } from './windows.js';

export interface Target {
  kind: Kind;
  /** Whether it is one of systemd's system units. */
  isSystem: boolean;
  supervisor: () => Supervisor;
  unit: (command: string[]) => string;
}

/** A relay's printed unit is a system unit for anybody, since sudo may be the next thing in the pipe. */
export function targetOf(kind: Kind, isPrinted: boolean): Target {
  const own = { kind, isSystem: false };
  if (process.platform === 'win32')
    return {
      ...own,
      supervisor: () => windowsStartup(kind),
      unit: (command) => startupScript(kind, command),
    };
  if (process.platform === 'darwin')
    return {
      ...own,
      supervisor: () => launchd(kind),
      unit: (command) => launchAgent(kind, command, logOf(kind)),
    };
  const isSystem = kind === 'server' && (isPrinted || isRoot());
  const unit = kind === 'server' ? userRelayUnit : agentUnit;
  return { kind, isSystem, supervisor: () => systemctl(kind, isSystem), unit };
}
