/**
 * Frees a buffer that nothing uses any more. Left to the collector, a transfer's buffers pile up by the hundred MiB.
 * Hazard: every view of it becomes empty.
 */
export function discard(bytes: Uint8Array | undefined): void {
  (bytes?.buffer as { transfer?(length: number): unknown } | undefined)?.transfer?.(0);
}
