// What a relay says of itself by DNS-SD (RFC 6763), and what is read of the packets of a network that anybody may be on.
import { AUTHORITATIVE_ANSWER, decode, encode, type Answer, type Packet, type Question } from 'dns-packet';

const SERVICE = '_pk._tcp.local';
/** The name by which a browser lists the kinds of service (RFC 6763, section 9). */
const ALL_SERVICES = '_services._dns-sd._udp.local';

export const MAX_PACKET = 2048;
const MAX_RECORDS = 128;

/** Seconds. RFC 6762 gives the first in section 10, and the second in 6.7. */
const TTL = 120;
const UNICAST_TTL = 10;

export interface Service {
  /** One label, drawn at random. */
  name: string;
  host: string;
  port: number;
}

/** Undefined for whatever is too large, malformed, or no ordinary query or answer. */
function read(bytes: Buffer, type: Packet['type']): Packet | undefined {
  if (bytes.length < 12 || bytes.length > MAX_PACKET) return undefined;
  // The decoder allocates by these four counts. The mask is the operation's code and the error's.
  const records = [4, 6, 8, 10].reduce((sum, offset) => sum + bytes.readUInt16BE(offset), 0);
  if (records > MAX_RECORDS || (bytes.readUInt16BE(2) & 0x780f) !== 0) return undefined;
  try {
    const packet = decode(bytes);
    return packet.type === type ? packet : undefined;
  } catch {
    return undefined;
  }
}

export const query = (): Buffer => encode({ type: 'query', questions: [{ name: SERVICE, type: 'PTR' }] });

/** The port of the relay that a packet announces. Its address records are not read: the packet's source is the address. */
export function announcedPort(bytes: Buffer): number | undefined {
  const { answers = [], additionals = [] } = read(bytes, 'response') ?? {};
  for (const record of [...answers, ...additionals])
    if (record.type === 'SRV' && record.name.toLowerCase().endsWith(`.${SERVICE}`) && record.ttl)
      return record.data.port || undefined;
  return undefined;
}

function recordsOf({ name, host, port }: Service, ttl: number, flush: boolean): Answer[] {
  const [instance, target] = [`${name}.${SERVICE}`, `${name}.local`];
  return [
    { type: 'PTR', name: SERVICE, ttl, data: instance },
    { type: 'SRV', name: instance, ttl, flush, data: { target, port } },
    { type: 'TXT', name: instance, ttl, flush, data: 'txtvers=1' },
    { type: 'A', name: target, ttl, flush, data: host },
    { type: 'PTR', name: ALL_SERVICES, ttl, data: SERVICE },
  ];
}

const response = (packet: Packet): Buffer =>
  encode({ ...packet, type: 'response', flags: AUTHORITATIVE_ANSWER });

export const announcement = (service: Service): Buffer =>
  response({ answers: recordsOf(service, TTL, true) });

/** It leaves out that this kind of service exists, since another relay may still offer it. */
export const goodbye = (service: Service): Buffer =>
  response({ answers: recordsOf(service, 0, true).slice(0, -1) });

function isAnswered(question: Question, record: Answer, known: Answer[]): boolean {
  const isKnown = (each: Answer): boolean =>
    each.type === 'PTR' && record.type === 'PTR' && each.data === record.data && (each.ttl ?? 0) >= TTL / 2;
  return (
    question.name.toLowerCase() === record.name &&
    [record.type, 'ANY'].includes(question.type) &&
    !known.some(isKnown)
  );
}

/** The answer for the asker alone, if a packet asks for something of `service` that it does not list as known. */
export function replyTo(bytes: Buffer, service: Service): Buffer | undefined {
  const { id, questions = [], answers: known = [] } = read(bytes, 'query') ?? {};
  const answers = recordsOf(service, UNICAST_TTL, false);
  const asked = questions.find((question) => answers.some((record) => isAnswered(question, record, known)));
  return asked && response({ id, questions: [{ name: asked.name, type: asked.type }], answers });
}
