import { parseAddress } from '../../io/address.js';
import { onAbort } from '../../protocol/abort.js';
import { contextOf, type Invocation } from '../invocation.js';
import { serveUi } from '../setup/ui-server.js';

export async function run(invocation: Invocation): Promise<void> {
  const { flags, reporter, signal } = invocation;
  const { url, close } = await serveUi(
    contextOf(invocation),
    parseAddress(flags.listen ?? '0', '-listen', { host: '127.0.0.1', port: 0 }),
  );
  try {
    // The link is not passed to a browser, since other users can read a command's arguments.
    await reporter.answer(
      [{ event: 'ui', url }],
      `Open this in your browser. The link works once.\n\n  ${url}\n\nCtrl-C stops it.\n`,
    );
    await new Promise((resolve) => onAbort(signal, resolve));
  } finally {
    close();
  }
}
