// A relay as a service: its user, its data folder, and how to tell that it has started.
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isEveryInterface, type Address } from '../../io/address.js';
import { connectSocket } from '../../io/socket.js';
import { MINUTE, SECOND } from '../../protocol/units.js';
import type { AcmeSettings } from '../../server/acme/settings.js';
import { parseState, stateKey, type AcmeState } from '../../server/acme/state.js';
import { bind } from '../../server/listeners/tcp.js';
import { IN_MEMORY } from '../../server/store/data-folder.js';
import type { OptionName } from '../arguments/options.js';
import type { Config } from '../config/config.js';
import { addressSources, relaySettings } from '../config/relay.js';
import { configError } from '../config/values.js';
import type { Invocation } from '../invocation.js';
import { findAccount, isRoot, userName, type Account } from './account.js';
import { commandFor } from './command.js';
import { makeFolders, removeIfEmpty, type Service } from './install.js';
import { relayUnit } from './systemd.js';

export interface RelayService extends Service {
  dataDir: string;
  acme?: AcmeSettings;
  /** Set for a system unit. */
  user?: string;
}

/** Where `StateDirectory=pk` puts it. */
const STATE_DIRECTORY = '/var/lib/pk';

const PASSED: OptionName[] = ['listen', 'http', 'domain', 'maxclients', 'maxlen', 'timeout', 'datatimeout'];

/** Longer than a try. */
const CERTIFICATE_TIME = 2.5 * MINUTE;

async function answers({ host, port }: Address): Promise<boolean> {
  try {
    const address = { host: isEveryInterface(host) ? 'localhost' : host, port };
    (await connectSocket(address, AbortSignal.timeout(SECOND))).close();
    return true;
  } catch {
    return false;
  }
}

/** Root installs a relay for whoever owns its file. */
function ownerOf({ file = '' }: Config): Account {
  const { uid, gid } = fs.statSync(file);
  return findAccount(uid) ?? { name: String(uid), uid, gid, home: '/nonexistent' };
}

/** A folder that the relay has been using stays in use, so that no clip is left behind. */
function systemFolder(usual: string, owner: Account | undefined): string {
  if (owner && fs.existsSync(STATE_DIRECTORY)) return STATE_DIRECTORY;
  const used = owner?.uid ? path.join(owner.home, '.local/state/pk', path.basename(usual)) : usual;
  return fs.existsSync(used) ? used : STATE_DIRECTORY;
}

/** `plainUnit` makes the unit, unless it is one of systemd's system units. */
export function relayService(
  { flags, reporter }: Invocation,
  config: Config,
  plainUnit: ((command: string[]) => string) | undefined,
): RelayService {
  const { listen, http, metrics, nats, dataDir: usual } = relaySettings(config);
  if (http?.acme && !config.acmeDirectory && process.env.PK_ACME_DIRECTORY)
    throw configError('a service does not get PK_ACME_DIRECTORY. Set AcmeDirectory in the file');
  const start = commandFor('server', flags, config, PASSED);
  const owner = !plainUnit && flags.install && isRoot() ? ownerOf(config) : undefined;
  const isChosen = Boolean(plainUnit ?? config.dataDir) || usual === IN_MEMORY;
  const dataDir = nats ? IN_MEMORY : isChosen ? usual : systemFolder(usual, owner);
  const command = [...start, '-datadir', dataDir];

  const { listenSource, httpSource } = addressSources(flags, config);
  const sources = [
    [metrics, 'MetricsListen'],
    [listen, listenSource],
    [http?.address, httpSource],
  ] as const;
  const ports = sources.flatMap(([address, source]) => (address?.port ? [{ address, source }] : []));
  const last = ports.at(-1)?.address;

  const isMissing = dataDir !== IN_MEMORY && !fs.existsSync(dataDir);
  const usesStateDirectory = !isChosen && dataDir === STATE_DIRECTORY;
  const user = plainUnit ? undefined : (owner?.name ?? userName());
  if (user && !flags.install && isMissing && !usesStateDirectory)
    reporter.warn(`make ${dataDir} before the service starts`, true);
  return {
    dataDir,
    user,
    acme: http?.acme,
    unit:
      plainUnit?.(command) ??
      relayUnit({
        command,
        user: user ?? '',
        writable: usesStateDirectory || dataDir === IN_MEMORY ? undefined : dataDir,
        usesStateDirectory,
        bindsLowPort: http?.acme !== undefined || ports.some(({ address }) => address.port < 1024),
      }),
    async prepare(onFailure) {
      // Else another program's answer would pass for the relay's.
      for (const { address, source } of ports)
        (await bind(net.createServer(), address, source, () => undefined)).close();
      if (!isMissing || fs.lstatSync(dataDir, { throwIfNoEntry: false })) return;
      const made = usesStateDirectory ? [dataDir] : makeFolders(dataDir);
      onFailure(() => {
        fs.rmSync(dataDir, { recursive: true, force: true });
        removeIfEmpty(made.slice(1));
      });
      if (owner && !usesStateDirectory)
        for (const folder of made) fs.lchownSync(folder, owner.uid, owner.gid);
    },
    isReady: last && (() => answers(last)),
  };
}

/** What a relay that has just started has stored, once it has a certificate or a try has ended. */
export async function firstCertificate(
  dataDir: string,
  acme: AcmeSettings,
  signal: AbortSignal,
): Promise<AcmeState> {
  const file = path.join(dataDir, 'records', `${stateKey(acme)}.json`);
  for (const end = performance.now() + CERTIFICATE_TIME; ; await sleep(SECOND / 5, undefined, { signal })) {
    const state = parseState(
      acme,
      fs.existsSync(file) ? JSON.parse(fs.readFileSync(file, 'utf8')) : undefined,
    );
    if (state.pair || state.tries?.failure || performance.now() > end) return state;
  }
}
