import { formatDuration } from '../../protocol/units.js';
import { escapeText } from './escape.js';

const GAP = '  ';

/** Aligned rows of escaped text. On a terminal they are cut to its width. */
export async function formatTable(headings: string[], rows: string[][], mayCut = true): Promise<string> {
  if (rows.length === 0) return '';
  const texts = [headings, ...rows].map((row) => row.map(escapeText));
  // Unicode's tables take a fifth of a short run to load, and most tables are ASCII.
  const widthOf = texts.flat().every((text) => /^[ -~]*$/.test(text))
    ? (text: string): number => text.length
    : (await import('./width.js')).widthOf;
  const cells = texts.map((row) => row.map((text) => ({ text, width: widthOf(text) })));
  const widths = headings.map((_, column) =>
    cells.reduce((most, row) => Math.max(most, row[column]?.width ?? 0), 0),
  );
  const columns = mayCut && process.stdout.isTTY ? process.stdout.columns || Infinity : Infinity;
  const lines = cells.map((row) =>
    row
      .map(({ text, width }, column) => text + ' '.repeat((widths[column] ?? 0) - width))
      .join(GAP)
      .trimEnd(),
  );
  const fits = columns === Infinity || lines.every((line) => widthOf(line) <= columns);
  const cut = fits ? undefined : (await import('./width.js')).cut;
  return lines.map((line) => `${cut?.(line, columns) ?? line}\n`).join('');
}

export function formatAge(time: number): string {
  const age = Date.now() - time;
  return age < 1000 ? 'now' : formatDuration(age);
}

export const holdsNoClip = (channel: string): string =>
  `${channel ? `The channel "${channel}"` : 'The default channel'} holds no clip`;
