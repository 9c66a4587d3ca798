import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { MINUTE, SECOND } from '../../protocol/units.js';
import { homeFolder } from '../paths.js';
import { isRoot } from './account.js';
import {
  askTool,
  lastLineOf,
  prepareLog,
  runTool,
  serviceError,
  type Kind,
  type Supervisor,
} from './supervisor.js';

const labelOf = (kind: Kind): string => `local.pk.${kind}`;

export const logOf = (kind: Kind): string => path.join(homeFolder(), 'Library', 'Logs', `pk-${kind}.log`);

const xml = (text: string): string => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);

/** A launch agent: it runs as the user, from login on. */
export function launchAgent(kind: Kind, command: string[], log: string): string {
  const label = labelOf(kind);
  return `<?xml version="1.0" encoding="UTF-8"?>
<!-- ~/Library/LaunchAgents/${label}.plist -->
<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">
<plist version="1.0">
<dict>
  <key>Label</key>
  <string>${label}</string>
  <key>ProgramArguments</key>
  <array>
${command.map((word) => `    <string>${xml(word)}</string>`).join('\n')}
  </array>
  <key>RunAtLoad</key>
  <true/>
  <key>KeepAlive</key>
  <dict><key>SuccessfulExit</key><false/></dict>
  <key>Umask</key>
  <integer>63</integer>
  <key>StandardErrorPath</key>
  <string>${xml(log)}</string>
</dict>
</plist>
`;
}

export function launchd(kind: Kind): Supervisor {
  const file = path.join(homeFolder(), 'Library', 'LaunchAgents', `${labelOf(kind)}.plist`);
  const domain = `gui/${process.getuid?.()}`;
  const service = `${domain}/${labelOf(kind)}`;
  const log = logOf(kind);
  const state = (): string | undefined => askTool(['launchctl', 'print', service]);
  return {
    file,
    log,
    when: 'when you log in',
    reload: `run \`launchctl kill HUP ${service}\``,
    comment: (text) => `<!-- ${text} -->\n`,
    check() {
      if (isRoot()) throw serviceError("a launch agent is a user's own", 'Run this without sudo');
    },
    start() {
      prepareLog(log);
      runTool(['launchctl', 'enable', service]);
      runTool(['launchctl', 'bootstrap', domain, file]);
      runTool(['launchctl', 'kickstart', service]);
    },
    async stop() {
      // It may return, or fail, while the process is still ending.
      askTool(['launchctl', 'bootout', service]);
      for (const end = performance.now() + MINUTE; state() !== undefined; await sleep(SECOND / 5))
        if (performance.now() > end) throw serviceError(`\`launchctl bootout ${service}\` does not stop it`);
    },
    isRunning: () => /^\s*pid = \d+/m.test(state() ?? ''),
    lastLines: () => lastLineOf(log),
  };
}
