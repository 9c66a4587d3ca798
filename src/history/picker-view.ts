// What the picker looks like: a search line, the list, a preview, and a line of keys or news.
import stringWidth from 'string-width';
import { hasText } from '../../client/clips/history.js';
import { formatSize } from '../../protocol/units.js';
import { escapeText } from '../terminal/escape.js';
import type { Frame, Size } from '../terminal/screen.js';
import { formatAge } from '../terminal/table.js';
import { cut, fill, wrap } from '../terminal/width.js';
import type { View } from './picker.js';
import { summaryOf, type Clip } from './picker-clips.js';

/** No more of a text is measured than this many code units for each cell, however many have no width. */
const UNITS_A_CELL = 4;
/** Below this, the list has all the room. */
const ROWS_FOR_PREVIEW = 8;

const dim = (text: string): string => `\x1b[2m${text}\x1b[m`;
const inverse = (text: string): string => `\x1b[7m${text}\x1b[m`;

export const listRows = (rows: number): number =>
  Math.max(rows < ROWS_FOR_PREVIEW ? rows - 2 : Math.ceil((rows - 3) / 2), 1);

function rowOf(clip: Clip, isSelected: boolean, columns: number): string {
  const facts = `${formatAge(clip.entry.time).padStart(7)} ${formatSize(clip.entry.size).padStart(10)}`;
  const summary = (clip.entry.pinned ? '(pinned) ' : '') + summaryOf(clip, columns * UNITS_A_CELL);
  const line = escapeText(`${isSelected ? '>' : ' '} ${facts}  ${summary}`);
  return isSelected ? inverse(fill(line, columns)) : cut(line, columns);
}

function textLines(text: string, { columns, rows }: Size): string[] {
  const lines: string[] = [];
  for (const line of text.slice(0, rows * columns * UNITS_A_CELL).split(/\r?\n/)) {
    for (const piece of wrap(escapeText(line.replaceAll('\t', '    ')), columns)) {
      if (lines.push(piece) >= rows) return lines;
    }
  }
  return lines;
}

/** From the start, unless `word` is then out of sight. */
function excerpt({ text, searched }: Clip, word: string | undefined, size: Size): string[] {
  const found = word ? searched.indexOf(word) : -1;
  const before = searched.slice(0, Math.max(found, 0)).split('\n');
  const lines = text.split('\n', before.length + size.rows).slice(before.length - 1);
  if (found < 0 || lines.length === 0 || textLines(text.slice(0, found), size).length < size.rows)
    return textLines(text, size);
  // Folding keeps every line, but may move a word a little within its own.
  const skipped = Math.max((before.at(-1)?.length ?? 0) - Math.floor(size.columns / 2), 0);
  return textLines(`…${lines.join('\n').slice(skipped)}`, size);
}

function previewOf(clip: Clip, word: string | undefined, size: Size): string[] {
  const { entry, text, isSecret, isPending } = clip;
  if (entry.once) return textLines('It can be read only once, so it has no preview.', size);
  if (isSecret) return textLines('It matches [Sync] Ignore, so it has no preview.', size);
  if (isPending) return textLines(`${text}…`, size);
  if (hasText(entry)) return excerpt(clip, word, size);
  if (entry.preview !== undefined)
    return textLines(`${text}…\n\nOf a text over 1 MiB, only the start is shown and searched.`, size);
  const facts = [
    entry.name && `Name  ${escapeText(entry.name)}`,
    `Type  ${entry.file?.archive ? 'files and folders' : escapeText(entry.type ?? 'unknown')}`,
    `Size  ${formatSize(entry.size)}`,
  ];
  return textLines(facts.filter(Boolean).join('\n'), size);
}

function searchLine({ query, tally }: View, columns: number): { line: string; cursor: number } {
  const end = columns < 2 * tally.length ? '' : ` ${tally}`;
  const room = columns - end.length;
  const typed = cut([...wrap(escapeText(`Search: ${query}`), room - 1)].at(-1) ?? '', room);
  return { line: fill(typed, room) + dim(end), cursor: stringWidth(typed) };
}

export function frameOf(view: View, { columns, rows }: Size): Frame {
  const { page, selected, words } = view;
  const height = listRows(rows);
  const list = page.map((clip) => rowOf(clip, clip === selected, columns));
  if (!selected) list.push(dim(cut('  No clip matches.', columns)));

  const said = textLines(escapeText(view.footer), { columns, rows: view.isUrgent ? 3 : 1 });
  const footer = said.map(view.isUrgent ? inverse : dim);
  const { line, cursor } = searchLine(view, columns);
  const lines = [line, ...Array.from({ length: height }, (_, row) => list[row] ?? '')];
  if (selected && rows >= ROWS_FOR_PREVIEW) {
    const { entry } = selected;
    const title = `── ${entry.type ?? 'unknown'}, from ${view.senderOf(entry)} `;
    lines.push(dim(fill(escapeText(title), columns, '─')));
    lines.push(...previewOf(selected, words[0], { columns, rows: rows - lines.length - 1 }));
  }
  const above = Array.from({ length: Math.max(rows - footer.length, 1) }, (_, row) => lines[row] ?? '');
  return { lines: [...above, ...footer].slice(0, rows), cursor };
}
