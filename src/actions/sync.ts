import { channelOf, signerOf } from '../../client/context.js';
import { toHex } from '../../crypto/bytes.js';
import { Agent, type AgentEvent } from '../../desktop/agent.js';
import { hold, isHolder } from '../../desktop/clipboards/x11/holder.js';
import { listenClipper } from '../../desktop/clipper.js';
import { findClipboard, noClipboard } from '../../desktop/detect.js';
import { announceAgent } from '../../desktop/presence.js';
import { watchScreenshots } from '../../desktop/screenshots.js';
import { describe, hasCode } from '../../protocol/errors.js';
import { formatSize } from '../../protocol/units.js';
import { clientContext } from '../config/client.js';
import { syncSettings } from '../config/sync.js';
import { configOf, type Invocation } from '../invocation.js';
import { cacheFolder, expandHome } from '../paths.js';

function sentence(event: AgentEvent, clipboard: string | undefined, clipper: string | undefined): string {
  switch (event.event) {
    case 'ready':
      return `${clipboard ? `Syncing the ${clipboard} clipboard` : 'Running with no display'}${clipper ? `, with input on ${clipper}` : ''}.`;
    case 'sent':
      return `Sent ${formatSize(event.size)}${event.channel ? ` to ${event.channel}` : ''}.`;
    case 'received':
      return `Received ${formatSize(event.size)}${event.device ? ` from ${event.device}` : ''}.`;
    case 'skipped':
      return `Left a clip alone: ${event.reason}.`;
    default:
      return `pk: ${event.message}${event.event === 'reconnecting' ? '. Trying again' : ''}.`;
  }
}

export async function run(invocation: Invocation): Promise<void> {
  if (isHolder()) return hold(invocation.signal);
  const { flags, reporter } = invocation;
  const config = configOf(invocation);
  const context = clientContext(config);
  const settings = syncSettings(config);
  // These throw now what would otherwise fail each copy.
  for (const rule of settings.rules) if ('channel' in rule) channelOf(context, rule);
  // A device that has yet to fetch its keys finds out when it connects.
  const keys = context.membership?.keysAt(context.membership.record?.epoch ?? 0);
  if (settings.sends && keys) signerOf(keys);
  const clipboard =
    findClipboard(settings.backend, true) ?? (settings.sends ? undefined : findClipboard(undefined));
  if (!clipboard && flags.clipper === undefined && flags.folder === undefined) throw noClipboard();

  const life = new AbortController();
  const signal = AbortSignal.any([invocation.signal, life.signal]);
  let clipper: { address: string; close: () => void } | undefined;
  let stopFolder: (() => void) | undefined;
  let leave: (() => void) | undefined;
  const report = (event: AgentEvent): void => {
    const text = sentence(event, clipboard?.name, clipper?.address);
    if (reporter.json)
      reporter
        .done(
          event.event === 'ready' ? { ...event, backend: clipboard?.name, clipper: clipper?.address } : event,
        )
        .catch(() => undefined);
    // A service's log gets what matters, and a terminal gets each clip too.
    else if (['ready', 'warning', 'reconnecting'].includes(event.event) && !flags.quiet) reporter.line(text);
    else reporter.note(text);
  };
  const warn = (message: string): undefined => {
    report({ event: 'warning', message });
  };
  const cache = cacheFolder();
  const agent = new Agent({ context, settings, clipboard, cache, report, signal });
  const inputs = { maxBytes: settings.maxBytes, onRefusal: warn };
  try {
    if (clipboard) {
      // The default channel has one id in every group.
      const channel = `${toHex(context.keys.keyId)} ${channelOf(context, {}).id}`;
      leave = await announceAgent(cache, clipboard, channel, ({ paste }) => agent.expectPaste(paste)).catch(
        (error: unknown) => {
          if (hasCode(error, 'busy')) throw error;
          return warn(
            `cannot make a socket in ${cache}, so a second agent would go unnoticed: ${describe(error)}`,
          );
        },
      );
    }
    if (flags.clipper !== undefined)
      clipper = await listenClipper(expandHome(flags.clipper), {
        ...inputs,
        onCopy: (bytes) => agent.take(bytes),
      });
    if (flags.folder !== undefined)
      stopFolder = watchScreenshots(expandHome(flags.folder), {
        ...inputs,
        onImage: (bytes, file) => agent.take(bytes, file),
      });
    await agent.run();
  } catch (error) {
    if (!invocation.signal.aborted) throw error;
  } finally {
    life.abort();
    clipper?.close();
    stopFolder?.();
    await clipboard?.close?.().catch((error: unknown) => warn(describe(error)));
    leave?.();
  }
}
