import stringWidth from 'string-width';
import { formatDuration } from '../../protocol/units.js';
import { escapeText } from './escape.js';
import { cut } from './width.js';

const GAP = '  ';

/** Aligned rows of escaped text. On a terminal they are cut to its width. */
export function formatTable(headings: string[], rows: string[][], mayCut = true): string {
  if (rows.length === 0) return '';
  const cells = [headings, ...rows].map((row) =>
    row.map(escapeText).map((text) => ({ text, width: stringWidth(text) })),
  );
  const widths = headings.map((_, column) =>
    cells.reduce((most, row) => Math.max(most, row[column]?.width ?? 0), 0),
  );
  const columns = mayCut && process.stdout.isTTY ? process.stdout.columns || Infinity : Infinity;
  return cells
    .map((row) =>
      row.map(({ text, width }, column) => text + ' '.repeat((widths[column] ?? 0) - width)).join(GAP),
    )
    .map((line) => `${cut(line.trimEnd(), columns)}\n`)
    .join('');
}

export function formatAge(time: number): string {
  const age = Date.now() - time;
  return age < 1000 ? 'now' : formatDuration(age);
}

export const holdsNoClip = (channel: string): string =>
  `${channel ? `The channel "${channel}"` : 'The default channel'} holds no clip`;
