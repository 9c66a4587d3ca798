// PRIMARY, alone or beside the clipboard, as one clipboard that holds whichever of them changed last.
import { onAbort, pause } from '../../protocol/abort.js';
import type { Clipboard, Entry, Written } from '../clipboard.js';

/** A selection counts once it has been left alone for this long. */
const SETTLING_TIME = 500;
/** Within this time, a display has told of a selection. */
const HEARING_TIME = 200;

export function withPrimary(primary: Clipboard, clipboard: Clipboard | undefined): Clipboard {
  const main = clipboard ?? primary;
  const all = [...new Set([main, primary])];
  let changed = main;
  let written: Entry | undefined;
  let timer: NodeJS.Timeout | undefined;
  /** Counts what makes a selection that is settling out of date. */
  let changes = 0;
  const forgetSelection = (): void => (changes++, clearTimeout(timer));

  return {
    name: main.name,
    place: main.place,
    namesApps: main.namesApps,
    async read(maxBytes, options) {
      if (changed === clipboard) return clipboard.read(maxBytes, options);
      const found = await primary.read(maxBytes, { ...options, withHtml: false });
      // A click ends a selection, and selected files are not copied.
      if (typeof found === 'object')
        return found.kind === 'text' ? { ...found, isSelection: clipboard !== undefined } : 'empty';
      if (found === 'secret' || found === 'too-large') return found;
      // A password manager clears both, and the selection is heard of last.
      return (await clipboard?.read(0, options)) === 'cleared' ? 'cleared' : 'empty';
    },
    async write(entry): Promise<Written> {
      const outcome = await main.write(entry);
      if (clipboard && outcome !== 'overtaken' && entry.kind === 'text')
        await primary.write((written = entry));
      return outcome;
    },
    offer: (files) => main.offer(files),
    async clear() {
      await main.clear();
      if (!written) return;
      // The user may have selected something else since.
      const selected = await primary.read(written.bytes.length);
      if (typeof selected === 'object' && Buffer.compare(selected.bytes, written.bytes) === 0)
        await primary.clear();
    },
    catchUp: () => pause(HEARING_TIME, undefined).then(forgetSelection),
    async watch(onChange, onFailure, signal) {
      const onSelection = (): void => {
        forgetSelection();
        const awaited = changes;
        const settle = (isSelecting: boolean | undefined): void => {
          if (awaited !== changes || signal.aborted) return;
          if (isSelecting) return onSelection();
          changed = primary;
          onChange();
        };
        timer = setTimeout(
          () => void Promise.resolve(primary.isSelecting?.()).then(settle, onFailure),
          SETTLING_TIME,
        );
      };
      const onCopy = (): void => {
        forgetSelection();
        changed = main;
        onChange();
      };
      onAbort(signal, forgetSelection);
      await Promise.all([
        primary.watch(onSelection, onFailure, signal),
        clipboard?.watch(onCopy, onFailure, signal),
      ]);
    },
    claim: main.claim?.bind(main),
    async close() {
      await Promise.all(all.map(async (each) => each.close?.()));
    },
  };
}
