// Seals and opens the manifest: what a sender says about a clip or stream, hidden from the relay.
import * as v from 'valibot';
import { concat, fromHex, NO_BYTES, toHex, utf8 } from '../../crypto/bytes.js';
import type { Keyring } from '../../crypto/keys.js';
import { aeadOpen, aeadSeal, type AeadInput, type SigningKey } from '../../crypto/primitives.js';
import { extended, NONCE_SIZE } from '../../crypto/xchacha.js';
import { PkError } from '../errors.js';
import type { ContentKind } from '../extended/chunks.js';
import {
  bytes,
  checkFields,
  decodeObject,
  encodeJson,
  flag,
  integer,
  text,
  type Shape,
} from '../extended/json.js';
import { derive, statement, type Claim } from '../extended/labels.js';
import {
  bindingOf,
  manifestStatement,
  MAX_MANIFEST_JSON,
  verifyManifest,
} from '../extended/signed-manifest.js';
import { LAST_TIME } from '../units.js';
import { doesNotOpen } from './checks.js';

const words = text(MAX_MANIFEST_JSON);

const file = v.optional(
  v.object({
    archive: flag,
    mode: v.optional(integer(0, 0o7777)),
    modified: v.optional(integer(-LAST_TIME, LAST_TIME)),
  }),
);

export const MAX_HOSTS = 8;

/** Where one end of a stream can be dialled. */
export const PLACE = { port: integer(1, 65535), hosts: v.pipe(v.array(text(45)), v.maxLength(MAX_HOSTS)) };

const FIELDS = {
  channel: words,
  time: integer(0, LAST_TIME),
  relayTime: v.optional(integer()),
  waited: v.optional(integer()),
  expires: v.optional(integer(0, LAST_TIME)),
  size: v.optional(integer()),
  once: flag,
  device: words,
  type: words,
  name: v.optional(words),
  note: v.optional(words),
  preview: v.optional(words),
  file,
  original: v.optional(
    v.object({ size: v.optional(integer()), type: words, preview: v.optional(words), file }),
  ),
  direct: v.optional(v.object(PLACE)),
  resumable: v.optional(v.object({ shared: flag, direct: flag })),
  html: v.optional(v.object({ key: bytes(32), digest: bytes(32) })),
  sender: v.optional(integer()),
  digest: v.optional(bytes(32)),
};

export type Manifest = Shape<typeof FIELDS>;

/** Without padding, the length would tell a relay about the name and the preview. */
const PADDING = 512;

/** The content that a manifest belongs to. */
export interface ManifestScope {
  keys: Keyring;
  head: Uint8Array;
  cid?: Uint8Array;
  /** Set on an enrolled device. */
  group?: Uint8Array;
}

function aead({ keys, head, cid = NO_BYTES }: ManifestScope, nonce: Uint8Array): AeadInput {
  return extended(derive(keys.encryptSk, 'manifest key', bindingOf(head), cid), nonce);
}

/** `proof` is set if the manifest ends in a device's signature, which is yet to be verified. */
export type OpenedManifest = Manifest & { proof?: { statement: Uint8Array; signature: Uint8Array } };

const claimOf = (group: Uint8Array, head: Uint8Array, start: Uint8Array): Claim => [
  'sender',
  group,
  bindingOf(head),
  start,
];

/** What a device signs to put its name to `manifest`. */
export const senderClaim = (group: Uint8Array, head: Uint8Array, manifest: Manifest): Claim =>
  claimOf(group, head, encodeJson(manifest).subarray(0, -1));

export function sealManifest(
  subject: ManifestScope,
  signer: SigningKey,
  manifest: Manifest & { critical?: string[] },
  nonce: Uint8Array,
  senderSignature?: Uint8Array,
): Uint8Array {
  let json = encodeJson(manifest);
  if (senderSignature)
    json = concat([json.subarray(0, -1), utf8(`,"signature":"${toHex(senderSignature)}"}`)]);
  if (json.length > MAX_MANIFEST_JSON)
    throw new PkError('limit', "the clip's name and description are over 4 KiB");
  const padded = new Uint8Array(Math.ceil(json.length / PADDING) * PADDING).fill(0x20);
  padded.set(json);
  const sealed = concat([nonce, aeadSeal(aead(subject, nonce), padded)]);
  return concat([sealed, signer.sign(manifestStatement(subject.head, sealed))]);
}

export function openManifest(subject: ManifestScope, signed: Uint8Array, kind: ContentKind): OpenedManifest {
  const sealed = verifyManifest(subject.keys.verifier, subject.head, signed);
  const json =
    sealed.length > NONCE_SIZE &&
    aeadOpen(aead(subject, sealed.subarray(0, NONCE_SIZE)), sealed.subarray(NONCE_SIZE));
  if (!json) throw doesNotOpen(kind);
  const manifest = checkFields(FIELDS, decodeObject(json, 'the manifest'), 'the manifest');
  if (manifest.sender === undefined || !subject.group) return manifest;
  const [ending, signature] = /,"signature":"([\da-f]{128})"} *$/.exec(new TextDecoder().decode(json)) ?? [];
  if (!ending || !signature) return manifest;
  const said = statement(...claimOf(subject.group, subject.head, json.subarray(0, -ending.length)));
  return { ...manifest, proof: { statement: said, signature: fromHex(signature) } };
}
