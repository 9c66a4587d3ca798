// X-Wing: ML-KEM-768 and X25519 together, which holds as long as either does. Its secret key is any 32 bytes.
import { ml_kem768_x25519 } from '@noble/post-quantum/hybrid.js';
import { KEM_MLKEM768_X25519 } from '@panva/hpke-noble';
import { Hpke } from './hpke.js';

export const hpkeXWing = new Hpke(KEM_MLKEM768_X25519);

export const xWingPublicKey = (secretKey: Uint8Array): Uint8Array => ml_kem768_x25519.getPublicKey(secretKey);
