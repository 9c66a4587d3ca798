// The service worker. It keeps the page's own files for when the relay is away, and takes what is shared with the app.
declare const self: ServiceWorkerGlobalScope;

const home = self.registration.scope;
const CACHE = `pk/1 ${home}`;
const FILES = ['', 'main.js', 'style.css', 'icon.svg'].map((name) => home + name);
const NETWORK_TIME = 5000;
const SHARE_TIME = 60_000;
const MAX_SHARES = 4;

/** It is only in the manifest that this worker serves: without a worker, a share would be posted to the relay. */
const SHARE_TARGET = {
  action: 'share',
  method: 'POST',
  enctype: 'multipart/form-data',
  params: { title: 'title', text: 'text', url: 'url', files: [{ name: 'files', accept: ['*/*'] }] },
};

/** In memory alone, by a random id. Each hands its content to a port, once. */
const shares = new Map<string, (port: MessagePort) => void>();

/** All or none, so that the files are of one release. A redirect, as to a proxy's login, is none of them. */
async function keepFiles(): Promise<void> {
  await (await caches.open(CACHE)).addAll(FILES.map((url) => new Request(url, { redirect: 'error' })));
}

/** The relay's copy comes first, so a new release arrives at the next opening. */
async function ownFile(url: string, { redirect }: Request): Promise<Response> {
  const kept = await caches.match(url, { cacheName: CACHE }).catch(() => undefined);
  const fresh = fetch(url, { redirect });
  if (!kept) return fresh;
  return Promise.race([
    fresh.then(
      (response) => (response.status >= 500 ? kept : response),
      () => kept,
    ),
    new Promise<Response>((resolve) => setTimeout(resolve, NETWORK_TIME, kept)),
  ]);
}

async function manifest(request: Request): Promise<Response> {
  const served = (await (await fetch(request)).json()) as object;
  return Response.json({ ...served, share_target: SHARE_TARGET });
}

async function takeShare(event: FetchEvent): Promise<Response> {
  const id = crypto.randomUUID();
  const form = await event.request.formData().catch(() => undefined);
  if (form && shares.size < MAX_SHARES) {
    const taken = new Promise<void>((resolve) => {
      shares.set(id, (port) => resolve(port.postMessage([...form])));
      setTimeout(resolve, SHARE_TIME);
    });
    event.waitUntil(taken.then(() => shares.delete(id)));
  }
  return Response.redirect(`${home}?share=${id}`, 303);
}

self.addEventListener('install', (event) => event.waitUntil(keepFiles().then(() => self.skipWaiting())));
self.addEventListener('activate', (event) => event.waitUntil(self.clients.claim()));

self.addEventListener('message', ({ data, ports: [port] }) => {
  const handOver = shares.get(String(data));
  if (port && handOver) handOver(port);
  else port?.postMessage(undefined);
});

self.addEventListener('fetch', (event) => {
  const { request } = event;
  const url = request.url.replace(/[?#].*/, '');
  if (request.method === 'POST' && url === `${home}share`) return event.respondWith(takeShare(event));
  if (request.method !== 'GET') return;
  if (url === `${home}manifest.json`) return event.respondWith(manifest(request));
  if (FILES.includes(url)) event.respondWith(ownFile(url, request));
  if (url === home) event.waitUntil(keepFiles().catch(() => undefined));
});

export {};
