/** Settles as `work` does, unless `signal` aborts first. The work itself is left to run. */
export function untilAborted<Value>(work: Promise<Value>, signal: AbortSignal | undefined): Promise<Value> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const stopListening = onAbort(signal, reject);
    work.then(resolve, reject).finally(stopListening).catch(reject);
  });
}

/** Calls `listener` once, at once if `signal` has aborted. Returns a function that takes it off again. */
export function onAbort(signal: AbortSignal | undefined, listener: (reason: Error) => void): () => void {
  const call = (): void => {
    listener(signal?.reason as Error);
  };
  if (signal?.aborted) call();
  else signal?.addEventListener('abort', call, { once: true });
  return () => signal?.removeEventListener('abort', call);
}
