import { channelOf, signerOf, type Context } from '../../client/context.js';
import type { AgentEvent } from '../../desktop/agent/events.js';
import { notifier } from '../../desktop/agent/notify.js';
import type { SyncSettings } from '../../desktop/agent/policy.js';
import { ORDERS } from '../../desktop/agent/presence.js';
import { startAgent } from '../../desktop/agent/start.js';
import type { AgentStatus } from '../../desktop/agent/status.js';
import type { Clipboard } from '../../desktop/clipboard.js';
import { findClipboard, noClipboard } from '../../desktop/clipboards/detect.js';
import { hold, isKeeper } from '../../desktop/clipboards/keeper.js';
import { PkError } from '../../protocol/errors.js';
import { certificateFiles, type KeyPair } from '../../server/listeners/certificate.js';
import { control } from '../clipboard/control.js';
import { isFailure, notification, sentence, type Told } from '../clipboard/sentences.js';
import { clientContext } from '../config/client.js';
import type { Config } from '../config/config.js';
import { apiTokens, syncSettings } from '../config/sync.js';
import { configOf, type Invocation } from '../invocation.js';
import { besideConfig, cacheFolder, expandHome, fullPath } from '../paths.js';
import { escapeText } from '../terminal/escape.js';

/** Throws now what would otherwise fail each copy. */
function checkSettings(context: Context, settings: SyncSettings, clipboard: Clipboard | undefined): void {
  for (const rule of settings.rules) if ('channel' in rule) channelOf(context, rule);
  // A device that has yet to fetch its keys finds out when it connects.
  const keys = context.identity.keysAt(context.identity.epoch());
  if (settings.sends && keys) signerOf(keys);
  if (settings.sends && settings.onlyApps.length > 0 && clipboard && !clipboard.namesApps)
    throw new PkError(
      'config',
      `OnlyApps would bar every copy, as the ${clipboard.name} clipboard does not name its owner`,
      { advice: 'Remove it on this machine' },
    );
}

function certificateOf({ file, tlsCert, tlsKey }: Config): KeyPair {
  if (!tlsCert || !tlsKey)
    throw new PkError('config', 'beyond loopback, -api needs TlsCert and TlsKey', {
      advice: 'Set them, or give -api a port alone and reach it with ssh -R',
    });
  const paths = { cert: besideConfig(file, tlsCert, 'TlsCert'), key: besideConfig(file, tlsKey, 'TlsKey') };
  return certificateFiles(paths, Date.now).options as KeyPair;
}

function reporterOf(
  { flags, reporter }: Invocation,
  status: AgentStatus,
  isNotifying: boolean,
): (event: AgentEvent) => void {
  const print = (event: Told): void => {
    const endpoints = { backend: status.facts.backend, clipper: status.clipper, api: status.facts.api };
    if (reporter.json)
      reporter.done(event.event === 'ready' ? { ...event, ...endpoints } : event).catch(() => undefined);
    // A service's log gets what matters, and a terminal gets each clip too.
    else if ((event.event === 'ready' || isFailure(event)) && !flags.quiet)
      reporter.line(sentence(event, endpoints));
    else reporter.note(sentence(event));
  };
  const notify = isNotifying ? notifier((message) => print({ event: 'warning', message })) : undefined;
  return (event) => {
    if (event.event === 'state') return;
    print(event);
    const text = notification(event);
    if (text) notify?.(escapeText(text), isFailure(event));
  };
}

async function runAgent(invocation: Invocation): Promise<void> {
  const { flags } = invocation;
  const config = configOf(invocation);
  const context = clientContext(config);
  const settings = syncSettings(config);
  const clipboard = findClipboard(settings, true) ?? (settings.sends ? undefined : findClipboard(settings));
  checkSettings(context, settings, clipboard);
  const folders = new Set([
    ...(flags.folder === undefined ? [] : [fullPath(flags.folder, '-folder')]),
    ...settings.folders,
  ]);
  const inputs = [flags.clipper, flags.api, ...folders].filter((input) => input !== undefined);
  if (!clipboard && inputs.length === 0) throw noClipboard();

  const listen = async (address: string): Promise<{ address: string; close: () => void }> => {
    const { listenApi } = await import('../../desktop/api/server.js');
    return listenApi(address, {
      context,
      settings,
      tokens: apiTokens(config),
      certificate: () => certificateOf(config),
    });
  };
  const running = startAgent({
    ...{ context, settings, clipboard, signal: invocation.signal },
    cache: cacheFolder(),
    groupId: context.identity.keys.keyId,
    clipper: flags.clipper && expandHome(flags.clipper),
    api: flags.api === undefined ? undefined : { address: expandHome(flags.api), listen },
    folders: [...folders],
    async prepare(): Promise<void> {
      if (!settings.tray && !settings.hotkey) return;
      const { joinDesktop } = await import('../clipboard/desktop.js');
      await joinDesktop({ invocation, config, context, settings, running });
    },
  });
  running.subscribe(reporterOf(invocation, running.status, settings.notify));
  await running.ended;
}

export async function run(invocation: Invocation): Promise<void> {
  if (isKeeper()) return hold(invocation.signal);
  if (process.env.PK_TRAY_MENU && process.send)
    return (await import('../../desktop/windows/menu.js')).showMenu();
  if ('for' in invocation.flags && !invocation.flags.pause)
    throw new PkError('usage', '-for goes with -pause, as in `pk sync -pause -for 10m`');
  const [order, ...others] = [...ORDERS, 'clipper', 'folder', 'api'].filter(
    (name) => name in invocation.flags,
  );
  const known = ORDERS.find((each) => each === order);
  if (!known) return runAgent(invocation);
  if (others.length > 0)
    throw new PkError(
      'usage',
      `-${known} is for the agent that is running, and does not go with -${others.join(' or -')}`,
    );
  return control(invocation, known);
}
