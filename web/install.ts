// Makes the page an app that can be installed.
import { element } from './dom.js';

const WORKER = 'worker.js';

interface TrustedTypes {
  createPolicy(name: string, rules: { createScriptURL(): string }): { createScriptURL(url: string): string };
}

async function startWorker(): Promise<void> {
  const { trustedTypes } = globalThis as { trustedTypes?: TrustedTypes };
  const policy = trustedTypes?.createPolicy('worker', { createScriptURL: () => WORKER });
  const { serviceWorker } = navigator;
  const controlled = new Promise((resolve) => serviceWorker.addEventListener('controllerchange', resolve));
  const { active, installing } = await serviceWorker.register(policy?.createScriptURL(WORKER) ?? WORKER);
  const failed = new Promise((resolve) =>
    installing?.addEventListener('statechange', () => installing.state === 'redundant' && resolve(undefined)),
  );
  if (!active) await Promise.race([controlled, failed]);
}

/** The manifest comes after the worker, which adds the share target to it. */
export async function offerInstallation(): Promise<void> {
  document.head.append(element('link', { rel: 'apple-touch-icon', href: 'icon-full.png' }));
  // The page works without a worker, which plain HTTP and private windows refuse.
  if ('serviceWorker' in navigator) await startWorker().catch(() => undefined);
  document.head.append(element('link', { rel: 'manifest', href: 'manifest.json' }));
}
