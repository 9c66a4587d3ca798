import { execFileSync } from 'node:child_process';
import path from 'node:path';
import { temporaryFolder } from './sandbox.js';

/** The paths of a self-signed certificate for 127.0.0.1, and of its key. */
export function loopbackCertificate() {
  const folder = temporaryFolder();
  const [cert, key] = ['cert.pem', 'key.pem'].map((name) => path.join(folder, name));
  const request = 'req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=127.0.0.1';
  execFileSync(
    'openssl',
    [...request.split(' '), '-addext', 'subjectAltName=IP:127.0.0.1', '-out', cert, '-keyout', key],
    { stdio: 'pipe' },
  );
  return { cert, key };
}
