// The text in a picture, by the program tesseract.
import { MiB } from '../../crypto/bytes.js';
import { PkError } from '../../protocol/errors.js';
import { MINUTE } from '../../protocol/units.js';
import { ask } from '../clipboards/tools.js';
import { entryOf } from './entry.js';

const TESSERACT = {
  command: 'tesseract',
  install: 'Install it with `sudo apt install tesseract-ocr`, or `sudo dnf install tesseract`',
  time: MINUTE,
};

export async function textInPicture(picture: Uint8Array, signal?: AbortSignal): Promise<Uint8Array> {
  // tesseract takes any other input for a list of files and URLs to read.
  if (entryOf(picture)?.kind !== 'image') throw new PkError('invalid', 'the clip is no picture');
  const output = await ask(TESSERACT, ['stdin', 'stdout'], MiB, signal, picture);
  const text = Buffer.from(output ?? [])
    .toString()
    .trim();
  if (text === '') throw new PkError('empty', 'no text was found in the picture', { advice: '' });
  return Buffer.from(text);
}
