// Stands in for node:buffer in the page's build, so that the page has the command's tar reader and writer.
export { Buffer } from 'buffer/index.js';

const strict = new TextDecoder('utf-8', { fatal: true });

export function isUtf8(bytes: Uint8Array): boolean {
  try {
    strict.decode(bytes);
    return true;
  } catch {
    return false;
  }
}
