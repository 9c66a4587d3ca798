import type { WriteStream } from 'node:tty';

/** The lines that `text` takes on a terminal. */
const rowsOf = (text: string, columns: number): number =>
  text.split('\n').reduce((sum, line) => sum + Math.max(1, Math.ceil(line.length / columns)), 0);

/**
 * A QR code of `text`, or nothing if it would not fit on the terminal above `below` and the next prompt.
 * A stream that is no terminal always gets it.
 */
export async function qrCode(
  text: string,
  stream: Pick<WriteStream, 'isTTY' | 'columns' | 'rows'>,
  below: string,
): Promise<string | undefined> {
  const { renderUnicodeCompact } = await import('uqr');
  const rows = renderUnicodeCompact(text, { border: 2 }).split('\n');
  if (!stream.isTTY) return rows.map((row) => `  ${row}`).join('\n');
  const columns = stream.columns || 80;
  const isTooWide = rows.some((row) => row.length + 2 > columns);
  if (isTooWide || rows.length + rowsOf(below, columns) + 1 > (stream.rows || 24)) return undefined;
  // A scanner needs dark on light, whatever the terminal's own colours are.
  return rows.map((row) => `  \x1b[97;40m${row}\x1b[0m`).join('\n');
}
