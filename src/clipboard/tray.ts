// What the tray shows of a running agent, and what its menu does.
import { paste } from '../../client/clips/paste.js';
import type { Context } from '../../client/context.js';
import type { SyncSettings } from '../../desktop/agent/policy.js';
import type { RunningAgent } from '../../desktop/agent/start.js';
import type { MenuItem, TrayContent } from '../../desktop/tray/tray.js';
import { describe } from '../../protocol/errors.js';
import { formatDuration, MINUTE } from '../../protocol/units.js';
import type { Config } from '../config/config.js';
import { Clips, summaryOf, type Clip } from '../history/picker-clips.js';
import type { Invocation } from '../invocation.js';
import { escapeText } from '../terminal/escape.js';
import { clipboardOutput } from './system.js';

export interface Desk {
  invocation: Invocation;
  config: Config;
  context: Context;
  settings: SyncSettings;
  running: RunningAgent;
}

const MENU_CLIPS = 8;
/** More are listed than shown, since some are equal or hidden. */
const LISTED_CLIPS = 16;
const LABEL_LENGTH = 48;
const SHORT_PAUSE = 10 * MINUTE;

function clipItem({ invocation, config, context, running }: Desk, clip: Clip): MenuItem {
  const { id } = clip.entry;
  const take = async (): Promise<unknown> =>
    paste(context, clipboardOutput(invocation, config, false), { id, signal: running.signal }, false);
  const summary = summaryOf(clip, 4 * LABEL_LENGTH).trim();
  const start = Array.from(summary).slice(0, LABEL_LENGTH).join('');
  return {
    id,
    label: escapeText(start === summary ? summary || '(blank)' : `${start}…`),
    act: () =>
      void take().catch((error: unknown) => running.warn(`cannot take that clip: ${describe(error)}`)),
  };
}

function contentOf({ running }: Desk, clips: MenuItem[], openWindow: () => void): TrayContent {
  const { agent } = running;
  const { paused, pausedUntil, skipsNext } = agent.state;
  const look = paused ? 'paused' : agent.isOnline ? 'connected' : 'offline';
  const end = pausedUntil ? ` until ${new Date(pausedUntil).toTimeString().slice(0, 5)}` : '';
  const state = { paused: `Paused${end}`, connected: 'Connected', offline: 'The relay is out of reach' }[
    look
  ];
  const resume = (): void => void agent.resume();
  const pausing = paused
    ? [{ label: 'Resume', act: resume }]
    : [
        { label: 'Pause', act: () => agent.pause() },
        { label: `Pause for ${formatDuration(SHORT_PAUSE)}`, act: () => agent.pause(SHORT_PAUSE) },
        {
          label: 'Skip the next copy',
          isChecked: skipsNext,
          act: skipsNext ? resume : () => void agent.skipNext(),
        },
      ];
  const menu = [
    ...[{ label: state }, {}],
    ...(clips.length > 0 ? [...clips, {}] : []),
    { label: 'Search the history…', act: openWindow },
    ...pausing,
    ...[{}, { label: 'Quit', act: () => running.stop() }],
  ];
  return { look, tooltip: `pk: ${state}`, menu };
}

async function lastClips(desk: Desk): Promise<MenuItem[]> {
  const { context, settings, running } = desk;
  const call = { signal: running.signal };
  const clips = new Clips(context, settings);
  await clips.list(call, 'history', LISTED_CLIPS);
  // Only its whole text shows whether a clip matches `Ignore`.
  if (settings.ignore.length > 0)
    await clips.fetch(
      () => ({ drawn: [] }),
      () => undefined,
      call,
    );
  return clips
    .distinct()
    .filter(({ entry, isSecret }) => entry.size > 0 && !entry.once && !isSecret)
    .slice(0, MENU_CLIPS)
    .map((clip) => clipItem(desk, clip));
}

export async function showTray(desk: Desk, openWindow: () => void): Promise<void> {
  const { running } = desk;
  let hasSaid = false;
  const onAbsent = (reason: string): void => {
    if (!hasSaid) running.warn(`there is no tray icon, since ${reason}. Syncing goes on`);
    hasSaid = true;
  };
  let clips: MenuItem[] = [];
  let show: ((content: TrayContent) => void) | undefined;
  const redraw = (): void => show?.(contentOf(desk, clips, openWindow));

  let listing = Promise.resolve();
  let isListingDue = false;
  /** One listing runs at a time, and one more waits at most. */
  function relist(): void {
    if (isListingDue) return;
    isListingDue = true;
    listing = listing.then(async () => {
      isListingDue = false;
      // A relay or a key may have no history, and a clip that cannot be checked may have been withdrawn.
      clips = running.agent.isOnline ? await lastClips(desk).catch(() => []) : [];
      redraw();
    });
  }

  try {
    if (process.platform === 'darwin') return onAbsent('pk has none for macOS');
    const system =
      process.platform === 'win32'
        ? import('../../desktop/windows/tray.js')
        : import('../../desktop/tray/status-notifier.js');
    const events = { onActivate: openWindow, onMenu: relist, onAbsent };
    show = (await system).openTray(contentOf(desk, clips, openWindow), events, running.signal);
  } catch (error) {
    return onAbsent(describe(error).split('\n', 1).join(''));
  }
  running.subscribe(({ event }) => {
    if (event === 'state') redraw();
    if (['state', 'sent', 'received', 'withdrawn'].includes(event)) relist();
  });
  relist();
}
