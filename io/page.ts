// Serves the built pages, for the relay and for `pk ui` alike.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { gunzipSync } from 'node:zlib';
import { toHex } from '../crypto/bytes.js';
import { sha256 } from '../crypto/primitives.js';
import { readPageFile } from './installation.js';

const TYPES = new Map([
  ['index.html', 'text/html; charset=utf-8'],
  ['main.js', 'text/javascript; charset=utf-8'],
  ['link.html', 'text/html; charset=utf-8'],
  ['link.js', 'text/javascript; charset=utf-8'],
  ['style.css', 'text/css; charset=utf-8'],
  ['icon.svg', 'image/svg+xml'],
  ['icon-192.png', 'image/png'],
  ['icon-512.png', 'image/png'],
  ['icon-full.png', 'image/png'],
  ['manifest.json', 'application/manifest+json'],
  ['worker.js', 'text/javascript; charset=utf-8'],
  ['download-worker.js', 'text/javascript; charset=utf-8'],
]);

/** A link's id, and whatever a mail program has added to it. Some escape the # that follows it. */
const LINK = /\/[a-z2-7]{26}(?![a-z\d])[^/]*$/i;
/** A slash after the id would move the page's own files. */
const LINK_AS_FOLDER = /\/([a-z2-7]{26})\/(%23[a-z2-7]*)[^/]*$/i;

const POLICY = [
  "default-src 'none'",
  "script-src 'self' 'wasm-unsafe-eval'",
  "style-src 'self'",
  "img-src 'self' blob:",
  "connect-src 'self'",
  // A large download starts in a hidden frame, which the download worker answers.
  "frame-src 'self'",
  "manifest-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
];

const PAGE_HEADERS = {
  'content-security-policy': POLICY.join('; '),
  'x-frame-options': 'DENY',
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-resource-policy': 'same-origin',
  'x-robots-tag': 'noindex, nofollow',
  connection: 'close',
};

export function answerText(response: ServerResponse, status: number, text: string): void {
  response
    .writeHead(status, {
      ...PAGE_HEADERS,
      'content-type': 'text/plain; charset=utf-8',
      'cache-control': 'no-store',
    })
    .end(text);
}

/** The page's links are relative and any folder is its home, so it works under any path of a reverse proxy. */
export function loadPage(): (request: IncomingMessage, response: ServerResponse) => void {
  const files = new Map(
    [...TYPES].map(([name, type]) => {
      const packed = readPageFile(`${name}.gz`);
      return [
        name,
        { type, packed, plain: gunzipSync(packed), etag: `W/"${toHex(sha256(packed)).slice(0, 32)}"` },
      ];
    }),
  );
  return ({ method, url = '/', headers }, response) => {
    const [path = ''] = url.split('?');
    const file = files.get(LINK.test(path) ? 'link.html' : path.split('/').pop() || 'index.html');
    if (method !== 'GET' && method !== 'HEAD') return answerText(response, 405, 'Only GET is served.\n');
    const [, id, secret] = LINK_AS_FOLDER.exec(path) ?? [];
    if (id) return void response.writeHead(303, { ...PAGE_HEADERS, location: `../${id}${secret}` }).end();
    if (!file)
      return answerText(response, 404, "There is no such file. The page's address ends in a slash.\n");
    const common = { ...PAGE_HEADERS, 'cache-control': 'no-cache', etag: file.etag, vary: 'accept-encoding' };
    if (headers['if-none-match'] === file.etag) return void response.writeHead(304, common).end();
    const isPacked = /\bgzip\b/.test(headers['accept-encoding'] ?? '');
    const body = isPacked ? file.packed : file.plain;
    response
      .writeHead(200, {
        ...common,
        'content-type': file.type,
        'content-length': body.length,
        ...(isPacked && { 'content-encoding': 'gzip' }),
      })
      .end(body);
  };
}
