// Makes the page an app that can be installed.
import { element } from './dom.js';
import { registerWorker } from './workers.js';

async function startWorker(): Promise<void> {
  const { serviceWorker } = navigator;
  const controlled = new Promise((resolve) => serviceWorker.addEventListener('controllerchange', resolve));
  const { active, installing } = await registerWorker('worker.js');
  const failed = new Promise((resolve) =>
    installing?.addEventListener('statechange', () => installing.state === 'redundant' && resolve(undefined)),
  );
  if (!active) await Promise.race([controlled, failed]);
}

function addLink(rel: string, href: string): void {
  if (!document.querySelector(`link[rel=${rel}]`)) document.head.append(element('link', { rel, href }));
}

/**
 * Safari on a phone deletes a site's storage after seven days without use. An app on the Home Screen is spared, but
 * has storage of its own, so it must be installed first. Returns whether this is such a browser's tab.
 */
export function offerInstallationBeforeJoining(): boolean {
  if ((navigator as { standalone?: boolean }).standalone !== false || navigator.maxTouchPoints === 0)
    return false;
  addLink('apple-touch-icon', 'icon-full.png');
  addLink('manifest', 'manifest.json');
  return true;
}

/** Asks the browser not to clear the keys when it is short of room. It may refuse, or ask the user. */
export function askForLastingStorage(): void {
  if ('storage' in navigator && 'persist' in navigator.storage)
    navigator.storage.persist().catch(() => undefined);
}

/** The manifest comes after the worker, which adds the share target to it. */
export async function offerInstallation(): Promise<void> {
  addLink('apple-touch-icon', 'icon-full.png');
  // The page works without a worker, which plain HTTP and private windows refuse.
  if ('serviceWorker' in navigator) await startWorker().catch(() => undefined);
  addLink('manifest', 'manifest.json');
}
