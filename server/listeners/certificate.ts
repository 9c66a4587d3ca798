// Where the page's listener gets its certificate: from files here, or from an authority in acme/.
import { createPrivateKey, X509Certificate } from 'node:crypto';
import fs from 'node:fs';
import type https from 'node:https';
import { createSecureContext } from 'node:tls';
import { failure } from '../../protocol/errors.js';

/** In PEM. `cert` is the whole chain. */
export interface KeyPair {
  cert: string;
  key: string;
}

export interface Certificate extends KeyPair {
  begins: number;
  expires: number;
}

export interface CertificateStatus {
  /** Absent until there is a certificate. */
  expires?: number;
  /** It should have been got or replaced by now. */
  overdue: boolean;
}

export interface CertificateSource {
  /** What the server is made with. */
  readonly options: https.ServerOptions;
  /** From now on, `server` is given each new certificate. */
  serve(server: https.Server): void;
  status(): CertificateStatus;
  reload(): void;
  close(): Promise<void>;
}

export function readCertificate({ cert, key }: KeyPair): Certificate {
  const leaf = new X509Certificate(cert);
  // OpenSSL takes a key of another type without a word, and then fails every handshake.
  if (!leaf.checkPrivateKey(createPrivateKey(key))) throw new Error("the key is not the certificate's");
  createSecureContext({ cert, key });
  return { cert, key, begins: Date.parse(leaf.validFrom), expires: Date.parse(leaf.validTo) };
}

/** The moment at which `part` of its life is over. */
export const partway = ({ begins, expires }: Certificate, part: number): number =>
  begins + part * (expires - begins);

/** Renewers start at two thirds. */
const OVERDUE = 5 / 6;

export function certificateFiles(paths: KeyPair, now: () => number): CertificateSource {
  const read = (): Certificate => {
    try {
      const [cert, key] = [fs.readFileSync(paths.cert, 'utf8'), fs.readFileSync(paths.key, 'utf8')];
      return readCertificate({ cert, key });
    } catch (error) {
      throw failure('config', `cannot use TlsCert ${paths.cert} with TlsKey ${paths.key}`, error);
    }
  };
  let current = read();
  let served: https.Server | undefined;
  return {
    options: current,
    serve: (server) => void (served = server),
    status: () => ({ expires: current.expires, overdue: now() >= partway(current, OVERDUE) }),
    reload: () => served?.setSecureContext((current = read())),
    close: () => Promise.resolve(),
  };
}
