// Runs a unit under systemd: the system's, or the user's own.
import fs from 'node:fs';
import path from 'node:path';
import { describe, PkError } from '../../protocol/errors.js';
import { homeFolder } from '../paths.js';
import { userName } from './account.js';
import { askTool, runTool, serviceError, type Kind, type Supervisor } from './supervisor.js';

export const SYSTEM_UNIT = '/etc/systemd/system/pk.service';

function userUnit(name: string): string {
  const chosen = process.env.XDG_CONFIG_HOME;
  const folder = chosen && path.isAbsolute(chosen) ? chosen : path.join(homeFolder(), '.config');
  return path.join(folder, 'systemd', 'user', `${name}.service`);
}

/** Without lingering, a user's units run only while that user is logged in. */
function linger(): string | undefined {
  const user = userName();
  const lingers = askTool(['loginctl', 'show-user', '--property=Linger', user]) === 'Linger=yes';
  if (lingers || askTool(['loginctl', '--no-ask-password', 'enable-linger', user]) !== undefined)
    return undefined;
  return `the relay stops when you log out. To keep it up from boot on, run \`sudo loginctl enable-linger ${user}\``;
}

export function systemctl(kind: Kind, isSystem: boolean): Supervisor {
  const name = kind === 'server' ? 'pk' : 'pk-sync';
  const scope = isSystem ? [] : ['--user'];
  const file = isSystem ? SYSTEM_UNIT : userUnit(name);
  const command = (...words: string[]): string[] => ['systemctl', ...scope, ...words];
  const tell = (verb: string): void => void runTool(command(verb, `${name}.service`));
  const show = (property: string): string =>
    runTool(command('show', `--property=${property}`, '--value', `${name}.service`));
  let started = 0;
  return {
    file,
    when: kind === 'server' ? 'at boot' : 'with your desktop',
    log: ['journalctl', ...scope, '-u', name].join(' '),
    reload: `run \`${command('reload', name).join(' ')}\``,
    comment: (text) => `# ${text}\n`,
    check() {
      let loaded;
      try {
        loaded = show('FragmentPath');
      } catch (cause) {
        const otherwise = `have your system start \`pk ${kind}\` in its own way`;
        throw serviceError(
          `systemd is not running ${isSystem ? 'here' : 'for this user'}: ${describe(cause)}`,
          isSystem ? `Without it, ${otherwise}` : `Log in as that user, not by su or sudo, or ${otherwise}`,
        );
      }
      const real = (each: string): string => (fs.existsSync(each) ? fs.realpathSync(each) : each);
      if (loaded && fs.existsSync(loaded) && real(loaded) !== real(file))
        throw new PkError('exists', `there is a service ${name} already, in ${loaded}, which is left alone`, {
          advice: 'Use that one, or remove it first',
        });
    },
    refresh: () => void runTool(command('daemon-reload')),
    start() {
      started = Math.floor(Date.now() / 1000);
      tell('start');
    },
    stop() {
      if (show('ActiveState') !== 'inactive') tell('stop');
      askTool(command('reset-failed', `${name}.service`));
    },
    enable() {
      tell('enable');
      return kind === 'server' && !isSystem ? linger() : undefined;
    },
    disable: () => tell('disable'),
    isRunning: () => show('SubState') === 'running',
    lastLines() {
      const recent = ['--since', `@${started}`, '--output=cat', '--quiet', '--lines=100'];
      const lines =
        askTool(['journalctl', isSystem ? '--unit' : '--user-unit', name, ...recent])?.split('\n') ?? [];
      const own = lines.filter((line) => /^pk: |^Error: | Failed (?:at step|to)/.test(line));
      return (own.length > 0 ? own.slice(-1) : lines.slice(-3)).join(' ');
    },
  };
}
