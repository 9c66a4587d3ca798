// What the picker does with a clip outside itself: the clipboard, a picture's text, and plug-ins.
import type { HistoryEntry } from '../../client/clips/history.js';
import type { ClipInfo } from '../../client/clips/info.js';
import { paste, pasteBytes } from '../../client/clips/paste.js';
import { deliver, piecesOfBytes, type Sink } from '../../client/content.js';
import type { CallOptions, Context } from '../../client/context.js';
import type { SyncSettings } from '../../desktop/agent/policy.js';
import { textInPicture } from '../../desktop/entries/recognise.js';
import { Plugin } from '../../desktop/rules/plugin.js';
import { PkError } from '../../protocol/errors.js';
import { formatSize } from '../../protocol/units.js';
import type { Form, Target } from './picker.js';

type Open = (info: Partial<ClipInfo>, durable: boolean) => Sink | Promise<Sink>;

export class PickerActions {
  readonly #context: Context;
  readonly #settings: SyncSettings;
  #plugins: Plugin[] | undefined;

  constructor(context: Context, settings: SyncSettings) {
    this.#context = context;
    this.#settings = settings;
  }

  async take(open: Open, entry: HistoryEntry, form: Form, call: CallOptions): Promise<void> {
    if (form === 'recognised') {
      const text = await textInPicture(await this.#contentOf(entry, call), call.signal);
      await deliver(piecesOfBytes(text), await open({ size: text.length }, false), call.signal);
      return;
    }
    // A name would make a file of a text.
    const openPlain: Open = (info, durable) => open({ ...info, html: undefined, name: undefined }, durable);
    const { channel, id, preview } = entry;
    const isPlain = form === 'plain' && preview !== undefined;
    await paste(this.#context, isPlain ? openPlain : open, { ...call, channel, id }, false);
  }

  /** The plug-ins are those that the `[[Rule]]`s name. They run until the call's signal aborts. */
  readonly targets = async ({ signal = new AbortController().signal }: CallOptions): Promise<Target[]> => {
    const commands = this.#settings.rules.flatMap((rule) => ('plugin' in rule ? [rule.plugin] : []));
    this.#plugins ??= [...new Set(commands)].map((command) => new Plugin(command, signal));
    const targetsOf = async (plugin: Plugin): Promise<Target[]> =>
      (await plugin.textTargets()).map(({ id, title }) => ({
        title: title || id,
        send: async (entry, call) => {
          const problem = await plugin.send(id, await this.#contentOf(entry, call));
          if (problem) throw new PkError('output', problem, { advice: '' });
        },
      }));
    return (await Promise.all(this.#plugins.map(targetsOf))).flat();
  };

  #contentOf({ channel, id }: HistoryEntry, call: CallOptions): Promise<Uint8Array> {
    const { maxBytes } = this.#settings;
    const onClip = ({ size }: ClipInfo): void => {
      if (size > maxBytes)
        throw new PkError('too-large', `the clip is over ${formatSize(maxBytes)}, the [Sync] MaxBytes`, {
          advice: '',
        });
    };
    return pasteBytes(this.#context, { ...call, channel, id, onClip });
  }
}
