import { setFlagsFromString } from 'node:v8';

/**
 * For a plain stream, whose work is all in OpenSSL and the kernel. V8 would spend more on optimizing the little
 * JavaScript between them than it gains: 8% of the processor time of 1 GiB, and 10 MiB.
 */
export function switchOffOptimizer(): void {
  if (!process.versions.bun && !process.versions.deno) setFlagsFromString('--no-opt');
}
