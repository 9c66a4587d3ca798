// Turns what a page decrypts into an ordinary download. It stores nothing, and controls no page.
import { holdLock } from '../locks.js';
import { KEEP_ALIVE, lockOf, type FromPage, type FromWorker, type Offer } from '../saving/handover.js';

declare const self: ServiceWorkerGlobalScope;

/** By address. Each can be fetched once. */
const offered = new Map<string, Response>();

/** RFC 8187. */
const encoded = (name: string): string =>
  encodeURIComponent(name.replace(/\p{Cs}/gu, '_')).replace(
    /['()*]/g,
    (mark) => `%${mark.charCodeAt(0).toString(16)}`,
  );

async function take({ id, name, size }: Offer, port: MessagePort): Promise<void> {
  const release = await holdLock(lockOf('worker', id));
  const url = self.registration.scope + id;
  const tell = (word: FromWorker): void => port.postMessage(word);
  const body = new ReadableStream<Uint8Array>(
    {
      start(controller) {
        port.onmessage = ({ data }: MessageEvent<FromPage>) => {
          if (data !== 'end') return controller.enqueue(data);
          controller.close();
          tell('ended');
        };
        // The page has finished, failed or been closed. A stream that has ended ignores the error.
        void navigator.locks.request(lockOf('page', id), () => {
          controller.error(new Error('the page gave up'));
          offered.delete(url);
          release();
        });
      },
      pull: () => tell('more'),
      cancel: () => tell('cancelled'),
    },
    { highWaterMark: 0 },
  );
  const headers = {
    'content-type': 'application/octet-stream',
    'content-disposition': `attachment; filename*=UTF-8''${encoded(name)}`,
    'content-security-policy': "default-src 'none'",
    'x-content-type-options': 'nosniff',
    ...(size !== undefined && { 'content-length': String(size) }),
  };
  offered.set(url, new Response(body, { headers }));
  tell('ready');
}

self.addEventListener('install', (event) => event.waitUntil(self.skipWaiting()));

self.addEventListener('message', (event) => {
  const [port] = event.ports;
  if (port) void take(event.data as Offer, port);
  event.waitUntil(new Promise((resolve) => setTimeout(resolve, 4 * KEEP_ALIVE)));
});

self.addEventListener('fetch', (event) => {
  const { url } = event.request;
  event.respondWith(offered.get(url) ?? new Response(null, { status: 204 }));
  offered.delete(url);
});
