interface TrustedTypes {
  createPolicy(name: string, rules: { createScriptURL(): string }): { createScriptURL(url: string): string };
}

/** The page's policy lets no plain string name a script. */
export function registerWorker(
  script: 'worker.js' | 'download-worker.js',
  options?: RegistrationOptions,
): Promise<ServiceWorkerRegistration> {
  const { trustedTypes } = globalThis as { trustedTypes?: TrustedTypes };
  const policy = trustedTypes?.createPolicy('worker', { createScriptURL: () => script });
  return navigator.serviceWorker.register(policy?.createScriptURL(script) ?? script, options);
}
