import { asText, sniff } from '../client/media-type.js';
import type { Entry } from './clipboard.js';

export const PNG = 'image/png';

/** `undefined` unless it is something that a clipboard can hold. */
export function entryOf(bytes: Uint8Array): Entry | undefined {
  if (sniff(bytes).type === PNG) return { kind: 'image', bytes };
  return asText(bytes) === undefined ? undefined : { kind: 'text', bytes };
}

export const textEntry = (text: string): Entry => ({ kind: 'text', bytes: Buffer.from(text) });
