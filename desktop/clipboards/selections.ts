// PRIMARY, alone or beside the clipboard, as one clipboard that holds whichever of them changed last.
import { onAbort } from '../../protocol/abort.js';
import type { Clipboard, Written } from '../clipboard.js';

/** A selection counts once it has been left alone for this long. */
const SETTLING_TIME = 500;

export function withPrimary(primary: Clipboard, clipboard: Clipboard | undefined): Clipboard {
  const main = clipboard ?? primary;
  const all = [...new Set([main, primary])];
  let changed = main;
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
      if (typeof found === 'object') return found.kind === 'text' ? { ...found, isSelection: true } : 'empty';
      if (found === 'secret' || found === 'too-large') return found;
      // A password manager clears both, and the selection is heard of last.
      return (await clipboard?.read(0, options)) === 'cleared' ? 'cleared' : 'empty';
    },
    async write(entry): Promise<Written> {
      const outcome = await main.write(entry);
      if (clipboard && outcome !== 'overtaken' && entry.kind === 'text') await primary.write(entry);
      return outcome;
    },
    offer: (files) => main.offer(files),
    clear: () => Promise.all(all.map((each) => each.clear())),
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
