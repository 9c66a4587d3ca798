import { PkError } from '../../protocol/errors.js';
import { event, unhex } from './bytes.js';

/**
 * A connection that plays the other side of a recorded exchange to `role`, in pieces of `size`.
 * A message is held back until all that preceded it in the recording has been written, as `measure` counts it.
 * After the last one the peer closes, unless it is to `linger`.
 */
export function scripted(messages, role, size, { linger = false, measure = (bytes) => bytes.length } = {}) {
  const written = [];
  const pending = [];
  let due = 0;
  let before = Buffer.alloc(0);
  for (const message of messages) {
    const bytes = unhex(message.hex);
    if (message.from === role) due = measure((before = Buffer.concat([before, bytes])));
    else
      for (let at = 0; at < bytes.length; at += size)
        pending.push({ due, piece: bytes.subarray(at, at + size) });
  }
  let changed = event();
  let failure;
  const closed = event();
  const sent = () => Buffer.concat(written);
  const untilWritten = async (length) => {
    while (measure(sent()) < length && !failure) await changed;
  };
  const notify = () => {
    changed.resolve();
    changed = event();
  };
  return {
    closed,
    sent,
    untilWritten,
    expected: messages
      .filter(({ from }) => from === role)
      .map(({ hex }) => hex)
      .join(''),
    async read() {
      const next = pending.shift();
      await untilWritten(next?.due ?? (linger ? Infinity : due));
      if (failure) throw failure;
      return next && Buffer.from(next.piece);
    },
    async write(parts) {
      if (failure) throw failure;
      written.push(Buffer.concat(parts));
      notify();
    },
    setPatience() {},
    async finish(reason) {
      this.close(reason);
    },
    close(reason = new PkError('connection-lost', 'closed')) {
      failure ??= reason;
      closed.resolve();
      notify();
    },
  };
}
