import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { PkError } from '../../protocol/errors.js';
import { IN_MEMORY } from '../../server/store/data-folder.js';
import type { OptionName } from '../arguments/options.js';
import { clientContext } from '../config/client.js';
import type { Config } from '../config/config.js';
import { relaySettings } from '../config/relay.js';
import { syncSettings } from '../config/sync.js';
import { configOf, type Invocation } from '../invocation.js';
import { fullPath, homeFolder } from '../paths.js';
import { launchAgent } from '../service/launchd.js';
import { agentUnit, relayUnit } from '../service/systemd.js';

/** Where `StateDirectory=pk` puts it. */
const STATE_DIRECTORY = '/var/lib/pk';

/** This Node and this pk by their full paths, since a service has no shell's PATH. `passed` flags go along if given. */
function commandFor(
  action: string,
  { flags }: Invocation,
  { file = '' }: Config,
  passed: OptionName[],
): string[] {
  const more = passed.flatMap((name) => (flags[name] === undefined ? [] : [`-${name}`, String(flags[name])]));
  return [
    process.execPath,
    fs.realpathSync(process.argv[1] ?? ''),
    action,
    '-config',
    fullPath(file, '-config'),
    ...more,
  ];
}

const logFile = (name: string): string => path.join(homeFolder(), 'Library', 'Logs', `pk-${name}.log`);

/** A user who has no entry in the system's list has only a number, which systemd takes too. */
function userName(): string {
  try {
    return os.userInfo().username;
  } catch {
    return String(process.getuid?.());
  }
}

function relayService(invocation: Invocation, config: Config): string {
  const { listen, http, metrics, nats, ...settings } = relaySettings(config);
  const dataDir = nats ? IN_MEMORY : settings.dataDir;
  const command = commandFor('server', invocation, config, [
    'listen',
    'http',
    'maxclients',
    'maxlen',
    'timeout',
    'datatimeout',
  ]);
  if (process.platform === 'darwin')
    return launchAgent('server', [...command, '-datadir', dataDir], logFile('server'));

  // A folder that the relay has been using stays in use, so that no clip is left behind.
  const usesStateDirectory = dataDir !== IN_MEMORY && !config.dataDir && !fs.existsSync(dataDir);
  const writable = usesStateDirectory || dataDir === IN_MEMORY ? undefined : dataDir;
  if (writable && !fs.existsSync(writable))
    invocation.reporter.warn(`make ${writable} before the service starts`, true);
  return relayUnit({
    command: [...command, '-datadir', usesStateDirectory ? STATE_DIRECTORY : dataDir],
    user: userName(),
    writable,
    usesStateDirectory,
    bindsLowPort: [listen, http?.address, metrics].some(
      (address) => address && address.port > 0 && address.port < 1024,
    ),
  });
}

function agentService(invocation: Invocation, config: Config): string {
  clientContext(config);
  syncSettings(config);
  const { clipper, folder } = invocation.flags;
  const flags = {
    ...invocation.flags,
    folder: folder && fullPath(folder, '-folder'),
    clipper: clipper && !/(?:^|:)\d+$/.test(clipper) ? fullPath(clipper, '-clipper') : clipper,
  };
  const command = commandFor('sync', { ...invocation, flags }, config, ['channel', 'clipper', 'folder']);
  return process.platform === 'darwin' ? launchAgent('sync', command, logFile('sync')) : agentUnit(command);
}

export async function run(invocation: Invocation): Promise<void> {
  const [kind] = invocation.operands;
  if (kind !== 'server' && kind !== 'sync')
    throw new PkError('usage', 'it is pk service server, or pk service sync');
  if (process.platform === 'win32')
    throw new PkError('invalid', `Windows has no units. Start \`pk ${kind}\` from the Task Scheduler`);
  const unit = (kind === 'server' ? relayService : agentService)(invocation, configOf(invocation));
  await invocation.reporter.answer([{ event: 'service', unit }], unit);
}
