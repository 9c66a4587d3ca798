// Changes `Connect` in a configuration file, and leaves every other byte as its owner wrote it.
import fs from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { replaceFile } from '../../io/replace.js';
import { encodingOf } from './decode.js';
import { parseConfig } from './parse.js';

/** In `latin1`, each byte is a character, so comments in any code page come back as they were. */
function edited(bytes: Buffer, address: string): Buffer {
  const encoding = encodingOf(bytes);
  const swapped = (each: Buffer): Buffer => (encoding === 'utf-16be' ? Buffer.from(each).swap16() : each);
  const units = encoding === 'utf-8' ? 'latin1' : 'utf16le';
  const text = swapped(bytes).toString(units);
  const value = Buffer.from(JSON.stringify(address), units === 'latin1' ? 'utf8' : units).toString(units);
  const setting = /^([^\w#\r\n]*connect[^\w=\r\n]*=[^"'\r\n]*)(?:"[^"\r\n]*"|'[^'\r\n]*')/im;
  const changed = setting.test(text)
    ? text.replace(setting, (_, start: string) => start + value)
    : text.replace(
        /^(?:\ufeff|\xef\xbb\xbf)?/,
        (mark) => `${mark}Connect = ${value}${/\r\n/.test(text) ? '\r\n' : '\n'}`,
      );
  return swapped(Buffer.from(changed, units));
}

/** It fails, and changes nothing, unless the file then reads as before in all else. */
export function saveConnect(file: string, address: string): void {
  // A link into a folder of dotfiles stays a link.
  const target = fs.realpathSync(file);
  const [before, stats] = [fs.readFileSync(target), fs.statSync(target)];
  const after = edited(before, address);
  if (!isDeepStrictEqual(parseConfig(after), { ...parseConfig(before), connect: address }))
    throw new Error('its form is unusual');
  fs.accessSync(target, fs.constants.W_OK);
  replaceFile(target, after, { mode: stats.mode & 0o777, owner: stats });
}
