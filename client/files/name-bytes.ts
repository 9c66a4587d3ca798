// A file's name is bytes, and need not be UTF-8. Here it is a string in which each stray byte, 80 to FF, is the
// lone surrogate U+DC80 to U+DCFF, as in Python (PEP 383). So different names are always different strings.
import { Buffer, isUtf8 } from 'node:buffer';

const STRAY = /([\udc80-\udcff])/u;
const EACH_STRAY = /[\udc80-\udcff]/gu;
const STRAY_BASE = 0xdc00;

export function nameOf(bytes: Buffer): string {
  const text = bytes.toString();
  if (!text.includes('\ufffd')) return text;
  let name = '';
  for (let start = 0; start < bytes.length;) {
    const size = [1, 2, 3, 4].find((each) => isUtf8(bytes.subarray(start, start + each)));
    name += size
      ? bytes.toString('utf8', start, start + size)
      : String.fromCharCode(STRAY_BASE + bytes.readUint8(start));
    start += size ?? 1;
  }
  return name;
}

export function bytesOf(name: string): Buffer {
  if (!STRAY.test(name)) return Buffer.from(name);
  const parts = name.split(STRAY);
  return Buffer.concat(
    parts.map((part, index) => (index % 2 ? Buffer.of(part.charCodeAt(0) - STRAY_BASE) : Buffer.from(part))),
  );
}

/** A path as `fs` must be given it. Hazard: given the string, `fs` takes every stray byte for the same character. */
export const native = (path: string): string | Buffer => (STRAY.test(path) ? bytesOf(path) : path);

/** With each stray byte as %E9, for where only Unicode will do. The result may be another file's name. */
export const escaped = (name: string): string =>
  name.replace(EACH_STRAY, (stray) => `%${(stray.charCodeAt(0) - STRAY_BASE).toString(16).toUpperCase()}`);
