// When the authority wants a certificate renewed (ARI, RFC 9773). It asks for that early before it revokes one.
import { X509Certificate } from 'node:crypto';
import * as v from 'valibot';
import { DAY, HOUR, MINUTE } from '../../protocol/units.js';
import { createTransport } from './transport.js';

export const ASK_AGAIN = 6 * HOUR;

export interface RenewalWindow {
  start: number;
  end: number;
  /** How long until the authority is asked again. */
  wait: number;
}

const date = v.pipe(v.string(), v.transform(Date.parse), v.number());
const DIRECTORY = v.object({ renewalInfo: v.string() });
const ANSWER = v.object({ suggestedWindow: v.object({ start: date, end: date }) });

/** The DER of the extension 2.5.29.35, up to the length of its keyIdentifier. Node does not show that extension. */
const KEY_IDENTIFIER = /^(?:..)*?0603551d23(?:0101ff)?04(?:81)?..30(?:81)?..80(..)/;

/** Section 4.1. `undefined` for a certificate that does not name its issuer's key. */
export function certificateId(pem: string): string | undefined {
  const { raw, serialNumber } = new X509Certificate(pem);
  const [before, length] = KEY_IDENTIFIER.exec(raw.toString('hex')) ?? [];
  if (!before || !length) return undefined;
  const issuer = raw.subarray(before.length / 2, before.length / 2 + parseInt(length, 16));
  const digits = serialNumber.length % 2 === 0 ? serialNumber : `0${serialNumber}`;
  // In DER, an integer whose top bit is set starts with a zero byte.
  const serial = Buffer.from(/^[89a-f]/i.test(digits) ? `00${digits}` : digits, 'hex');
  return `${issuer.toString('base64url')}.${serial.toString('base64url')}`;
}

/** `undefined` if the authority has no such service, or gives no usable window. */
export async function askWindow(
  directory: string,
  pem: string,
  signal: AbortSignal,
): Promise<RenewalWindow | undefined> {
  const id = certificateId(pem);
  if (!id) return undefined;
  let wait = 0;
  const request = createTransport(signal, (asked) => (wait = asked));
  const { data: services } = await request(directory, 'GET');
  if (!v.is(DIRECTORY, services)) return undefined;
  const { status, data } = await request(`${services.renewalInfo.replace(/\/$/, '')}/${id}`, 'GET');
  const { success, output } = v.safeParse(ANSWER, data);
  if (status !== 200 || !success || output.suggestedWindow.end <= output.suggestedWindow.start)
    return undefined;
  return { ...output.suggestedWindow, wait: Math.min(Math.max(wait || ASK_AGAIN, MINUTE), DAY) };
}
