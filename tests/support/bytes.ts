import { createCipheriv, createHash } from 'node:crypto';
import { PkError } from '../../protocol/errors.js';
import { Reader } from '../../protocol/reader.js';

export const MiB = 1024 * 1024;
export const hex = (bytes) => Buffer.from(bytes).toString('hex');
export const unhex = (text) => Buffer.from(text, 'hex');
export const text = (bytes) => Buffer.from(bytes).toString();

/** Large buffers are compared by this, since a failed `toEqual` would print them. */
export const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** Random-looking bytes that are the same on every run. */
export function noise(length, seed = 0) {
  return createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(length));
}

/** Yields `bytes` in pieces through one buffer, which it spoils after each, as a borrowed piece may be. */
export async function* inPieces(bytes, size) {
  const buffer = Buffer.alloc(Math.min(size, bytes.length));
  for (let offset = 0; offset < bytes.length; offset += size) {
    const piece = bytes.subarray(offset, offset + size);
    buffer.set(piece);
    yield buffer.subarray(0, piece.length);
    buffer.fill(0xee);
  }
}

export const readerOf = (bytes, size = Infinity) =>
  Reader.over(inPieces(bytes, size), () => new PkError('connection-lost', 'the input ended'));

export async function collect(pieces) {
  const copies = [];
  for await (const piece of pieces) copies.push(Buffer.from(piece));
  return Buffer.concat(copies);
}

export function flipped(bytes, offset) {
  const copy = Buffer.from(bytes);
  copy[(offset + copy.length) % copy.length] ^= 1;
  return copy;
}

/** A promise with its `resolve`. */
export function event() {
  let resolve;
  const promise = new Promise((settle) => (resolve = settle));
  return Object.assign(promise, { resolve });
}

/** The error that `work` fails with. */
export const failureOf = (work) =>
  work.then(
    () => Promise.reject(new Error('it did not fail')),
    (error) => error,
  );
