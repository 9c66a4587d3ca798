import fs from 'node:fs';
import { isSocketPath } from '../../desktop/inputs/listen.js';
import { PkError } from '../../protocol/errors.js';
import { termsOf } from '../../server/acme/state.js';
import { offerDesktop } from '../clipboard/offer.js';
import { clientContext } from '../config/client.js';
import { configPath } from '../config/file.js';
import { syncSettings } from '../config/sync.js';
import { configOf, type Invocation } from '../invocation.js';
import { fullPath } from '../paths.js';
import { commandFor } from '../service/command.js';
import { relayFile } from '../service/config-file.js';
import { stopDetached } from '../service/detached.js';
import { allOrNothing, install, uninstall, type Service } from '../service/install.js';
import { firstCertificate, relayService, type RelayService } from '../service/relay.js';
import type { Supervisor } from '../service/supervisor.js';
import { SYSTEM_UNIT } from '../service/systemctl.js';
import { targetOf, type Target } from '../service/target.js';
import { escapeText } from '../terminal/escape.js';

function serviceOf(
  invocation: Invocation,
  { kind, isSystem, unit }: Target,
): Service & Partial<RelayService> {
  const config = configOf(invocation);
  if (kind === 'server') return relayService(invocation, config, isSystem ? undefined : unit);
  clientContext(config);
  syncSettings(config);
  const { clipper, api, folder } = invocation.flags;
  const place = (given: string | undefined, flag: string): string | undefined =>
    given && isSocketPath(given) ? fullPath(given, flag) : given;
  const flags = {
    ...invocation.flags,
    folder: folder && fullPath(folder, '-folder'),
    clipper: place(clipper, '-clipper'),
    api: place(api, '-api'),
  };
  return { unit: unit(commandFor('sync', flags, config, ['channel', 'clipper', 'folder', 'api'])) };
}

const text = (lines: (string | undefined)[]): string =>
  lines.map((line) => (line ? `${escapeText(line)}\n` : '')).join('');

async function reportCertificate(
  { reporter, signal }: Invocation,
  { dataDir, acme }: Partial<RelayService>,
  { reload }: Supervisor,
): Promise<void> {
  if (!dataDir || !acme) return;
  reporter.note('Waiting for the certificate…');
  const state = await firstCertificate(dataDir, acme, signal);
  const { pair, terms, tries } = state;
  const page = `https://${acme.domain}`;
  await reporter.answer(
    [{ event: 'certificate', domain: acme.domain, issued: pair !== undefined, terms }],
    text([
      `Asking for a certificate accepts ${termsOf(acme.directory, state)}.`,
      pair && `${page} has its certificate, and the relay renews it.`,
    ]),
  );
  const reason = (tries?.failure ?? 'the authority has not answered').replace(/\.$/, '');
  if (!pair)
    reporter.warn(
      `${page} has no certificate yet: ${reason}. The relay keeps trying. To try at once, ${reload}`,
      true,
    );
}

async function installService(invocation: Invocation, target: Target): Promise<void> {
  const { flags, reporter, signal } = invocation;
  const supervisor = target.supervisor();
  supervisor.check?.();
  if (target.kind === 'sync') await offerDesktop(invocation);
  const { config, service, warning } = await allOrNothing(async (onFailure) => {
    const named =
      target.kind === 'server' ? await relayFile(invocation, target.isSystem, onFailure) : flags.config;
    const service = serviceOf({ ...invocation, flags: { ...flags, config: named } }, target);
    const warning = await install(supervisor, service, onFailure, signal);
    return { config: fullPath(configPath(named), '-config'), service, warning };
  });
  const { file, log, when } = supervisor;
  const { user, dataDir } = service;
  await reporter.answer(
    [{ event: 'installed', file, config, user, dataDir, log }],
    text([
      `pk ${target.kind} is running${user ? ` as ${user}` : ''}, and starts ${warning ? 'when you log in' : when}.`,
      `  Unit    ${file}`,
      `  Config  ${config}`,
      dataDir && `  Data    ${dataDir}`,
      `  Log     ${log}`,
    ]),
  );
  if (warning) reporter.warn(warning, true);
  if (user === 'root')
    reporter.warn(
      `the relay runs as root, which owns ${config}. To avoid that, give the file to another user, or the keys by \`-config -\``,
      true,
    );
  await reportCertificate(invocation, service, supervisor);
}

async function uninstallService(
  { flags, reporter }: Invocation,
  { kind, isSystem, ...target }: Target,
): Promise<void> {
  // If `pk invite` started one in the background, any unit is another file's.
  if (kind === 'server' && (await stopDetached(configPath(flags.config))))
    return reporter.answer(
      [{ event: 'uninstalled', removed: false, stopped: true }],
      text(['Stopped the relay that ran in the background. Keys and clips stay.']),
    );
  const supervisor = target.supervisor();
  const { file } = supervisor;
  const removed = await uninstall(supervisor);
  if (!removed && kind === 'server' && !isSystem && fs.existsSync(SYSTEM_UNIT))
    throw new PkError('service', `${SYSTEM_UNIT} is the system's`, { advice: 'Run this with sudo' });
  await reporter.answer(
    [{ event: 'uninstalled', file, removed }],
    text([
      removed ? `Stopped pk ${kind}, and removed ${file}. Keys and clips stay.` : `There is no ${file}.`,
    ]),
  );
}

export async function run(invocation: Invocation): Promise<void> {
  const { operands, flags, reporter } = invocation;
  const [kind] = operands;
  if (kind !== 'server' && kind !== 'sync')
    throw new PkError('usage', 'it is pk service server, or pk service sync');
  if (flags.install && flags.uninstall) throw new PkError('usage', 'it is -install or -uninstall, not both');
  const target = targetOf(kind, !flags.install && !flags.uninstall);
  if (flags.install) return installService(invocation, target);
  if (flags.uninstall) return uninstallService(invocation, target);
  const { unit } = serviceOf(invocation, target);
  await reporter.answer([{ event: 'service', unit }], unit);
  reporter.note(`To write and start it, run \`pk service ${kind} -install\`.`);
}
