/** Settles as `work` does, unless `signal` aborts first. The work itself is left to run. */
export function untilAborted<Value>(work: Promise<Value>, signal: AbortSignal | undefined): Promise<Value> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const stopListening = onAbort(signal, reject);
    work.then(resolve, reject).finally(stopListening).catch(reject);
  });
}

export async function pause(time: number, signal: AbortSignal | undefined): Promise<void> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  await untilAborted(new Promise((resolve) => (timer = setTimeout(resolve, time))), signal).finally(() =>
    clearTimeout(timer),
  );
}

/** Each signal gets one listener, since Node warns at the eleventh, and a caller's signal may serve any number of calls. */
const listening = new WeakMap<AbortSignal, Set<() => void>>();

function dispatch(this: AbortSignal): void {
  for (const call of listening.get(this) ?? []) call();
}

/** Calls `listener` once, at once if `signal` has aborted. Returns a function that takes it off again. */
export function onAbort(signal: AbortSignal | undefined, listener: (reason: Error) => void): () => void {
  const call = (): void => {
    listener(signal?.reason as Error);
  };
  if (signal?.aborted) call();
  if (!signal || signal.aborted) return () => undefined;
  const calls = listening.get(signal) ?? new Set();
  if (calls.size === 0) signal.addEventListener('abort', dispatch);
  listening.set(signal, calls.add(call));
  return () => {
    if (calls.delete(call) && calls.size === 0) signal.removeEventListener('abort', dispatch);
  };
}
