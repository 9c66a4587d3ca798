import { channelOf, signerOf, type Context } from '../../client/context.js';
import { toHex } from '../../crypto/bytes.js';
import { Agent } from '../../desktop/agent/agent.js';
import type { AgentEvent } from '../../desktop/agent/events.js';
import { notifier } from '../../desktop/agent/notify.js';
import type { SyncSettings } from '../../desktop/agent/policy.js';
import { announceAgent, ORDERS } from '../../desktop/agent/presence.js';
import { AgentStatus } from '../../desktop/agent/status.js';
import type { Clipboard } from '../../desktop/clipboard.js';
import { findClipboard, noClipboard } from '../../desktop/clipboards/detect.js';
import { hold, isHolder } from '../../desktop/clipboards/holder.js';
import { listenClipper } from '../../desktop/inputs/clipper.js';
import { watchScreenshots } from '../../desktop/inputs/screenshots.js';
import { describe, hasCode, PkError } from '../../protocol/errors.js';
import { certificateFiles, type KeyPair } from '../../server/listeners/certificate.js';
import { control } from '../clipboard/control.js';
import { isFailure, notification, sentence, type Places } from '../clipboard/sentences.js';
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
  const keys = context.membership?.keysAt(context.membership.record?.epoch ?? 0);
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
  places: Places,
  isNotifying: boolean,
): (event: AgentEvent) => void {
  const print = (event: AgentEvent): void => {
    if (reporter.json)
      reporter.done(event.event === 'ready' ? { ...event, ...places } : event).catch(() => undefined);
    // A service's log gets what matters, and a terminal gets each clip too.
    else if ((event.event === 'ready' || isFailure(event)) && !flags.quiet)
      reporter.line(sentence(event, places));
    else reporter.note(sentence(event));
  };
  const notify = isNotifying ? notifier((message) => print({ event: 'warning', message })) : undefined;
  return (event) => {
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

  const life = new AbortController();
  const signal = AbortSignal.any([invocation.signal, life.signal]);
  const places: Places = { backend: clipboard?.name };
  const status = new AgentStatus(channelOf(context, {}).name, places.backend);
  const show = reporterOf(invocation, places, settings.notify);
  const report = (event: AgentEvent): void => (status.note(event), show(event));
  const warn = (message: string): undefined => {
    report({ event: 'warning', message });
  };
  const cache = cacheFolder();
  const agent = new Agent({ context, settings, clipboard, cache, report, signal });
  const taking = { maxBytes: settings.maxBytes, onRefusal: warn };
  const stops: (() => void)[] = [];
  const kept = ({ address, close }: { address: string; close: () => void }): string => (
    stops.push(close),
    address
  );
  let leave: (() => void) | undefined;
  try {
    // The default channel has one id in every group.
    const channel = `${toHex(context.keys.keyId)} ${channelOf(context, {}).id}`;
    const display = clipboard ?? { name: 'none', place: inputs.join() };
    leave = await announceAgent(cache, display, channel, (notice) => status.answer(agent, notice)).catch(
      (error: unknown) => {
        if (hasCode(error, 'busy')) throw error;
        return warn(
          `cannot make a socket in ${cache}, so -pause cannot reach this agent, and a second agent would go unnoticed: ${describe(error)}`,
        );
      },
    );
    if (settings.ignoreApps.length > 0 && clipboard && !clipboard.namesApps)
      warn(`IgnoreApps does nothing here, as the ${clipboard.name} clipboard does not name its owner`);
    if (flags.clipper !== undefined)
      places.clipper = kept(
        await listenClipper(expandHome(flags.clipper), { ...taking, onCopy: (bytes) => agent.take(bytes) }),
      );
    if (flags.api !== undefined) {
      const options = {
        context,
        settings,
        tokens: apiTokens(config),
        certificate: () => certificateOf(config),
      };
      const { listenApi } = await import('../../desktop/api/server.js');
      places.api = status.facts.api = kept(await listenApi(expandHome(flags.api), options));
    }
    for (const folder of folders)
      stops.push(watchScreenshots(folder, { ...taking, onImage: (bytes, file) => agent.take(bytes, file) }));
    await agent.run();
  } catch (error) {
    if (!invocation.signal.aborted) throw error;
  } finally {
    life.abort();
    for (const stop of stops) stop();
    await clipboard?.close?.().catch((error: unknown) => warn(describe(error)));
    leave?.();
  }
}

export async function run(invocation: Invocation): Promise<void> {
  if (isHolder()) return hold(invocation.signal);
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
