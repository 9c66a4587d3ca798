// Fitting text to a terminal's columns. The text must have been escaped.
import stringWidth from 'string-width';

const segmenter = new Intl.Segmenter();

export const widthOf = (text: string): number => stringWidth(text);

/** `line` in pieces of at most `columns`, or of one character if that is wider. There is at least one. */
export function* wrap(line: string, columns: number): Generator<string, void, undefined> {
  let [piece, width] = ['', 0];
  for (const { segment } of segmenter.segment(line)) {
    const more = stringWidth(segment);
    if (width + more > columns && piece !== '') {
      yield piece;
      [piece, width] = ['', 0];
    }
    piece += segment;
    width += more;
  }
  yield piece;
}

export function cut(line: string, columns: number): string {
  if (stringWidth(line) <= columns) return line;
  const [kept = ''] = wrap(line, columns - 1);
  return stringWidth(kept) < columns ? `${kept}…` : '…';
}

/** Exactly `columns` wide. */
export function fill(line: string, columns: number, filler = ' '): string {
  const kept = cut(line, columns);
  return kept + filler.repeat(Math.max(columns - stringWidth(kept), 0));
}
