// Domain separation: every derived key and every signature of the extended protocol goes through here.
import { concat, u32, utf8 } from '../../crypto/bytes.js';
import { hmacSha256, sha256 } from '../../crypto/primitives.js';

type KeyLabel =
  | 'mark'
  | 'client mark'
  | 'notice mark'
  | 'notice'
  | 'session client'
  | 'session relay'
  | 'channel'
  | 'content'
  | 'chunk key'
  | 'manifest key'
  | 'receipt key'
  | 'receipt'
  | 'pairing key'
  | 'hybrid pairing key'
  | 'hybrid key'
  | 'sealing psk'
  | 'recovery sign'
  | 'recovery box'
  | 'device session'
  | 'key commitment'
  | 'history key'
  | 'label key'
  | 'link door'
  | 'link gate'
  | 'link proof'
  | 'link salt'
  | 'link content'
  | 'link note'
  | 'link words'
  | 'checkpoint'
  | 'direct card'
  | 'direct key'
  | 'note key'
  | 'meeting'
  | 'direct proof';

type SignatureLabel =
  | 'chunk'
  | 'manifest'
  | 'roster entry'
  | 'roster keys'
  | 'relay share'
  | 'device proof'
  | 'acknowledgement'
  | 'successor'
  | 'enrolled already'
  | 'sender';

type OtherLabel =
  | 'fingerprint'
  | 'roster head'
  | 'sealed keys'
  | 'pairing secret'
  | 'sheet'
  | 'retired'
  | 'link id'
  | 'link key'
  | 'meeting place'
  | 'upload';

/** One byte under the shortest message that piknik signs or accepts. */
const STATEMENT_SIZE = 31;

/** `F` of docs/protocol.md. */
export function labelled(label: KeyLabel | SignatureLabel | OtherLabel, fields: Uint8Array[]): Uint8Array {
  return concat([utf8(`pk/1 ${label}`), ...fields].flatMap((field) => [u32(field.length), field]));
}

export function derive(key: Uint8Array, label: KeyLabel, ...fields: Uint8Array[]): Uint8Array {
  return hmacSha256(key, labelled(label, fields));
}

/** A statement before it is hashed, so that whoever is asked to sign it can see what it says. */
export type Claim = [label: SignatureLabel, ...fields: Uint8Array[]];

/** What a signature is made over. */
export function statement(label: SignatureLabel, ...fields: Uint8Array[]): Uint8Array {
  return sha256(labelled(label, fields)).subarray(0, STATEMENT_SIZE);
}
