// Offers content in several types at once on Wayland, by the data-control protocol of wlroots and KDE.
// Readers hand over file descriptors, which Node cannot receive, so libwayland-client does the talking.
import fs from 'node:fs';
import net from 'node:net';
import { promisify } from 'node:util';
import { PkError } from '../../protocol/errors.js';
import { SECOND } from '../../protocol/units.js';
import type { Selection } from '../clipboard.js';
import { koffi } from '../koffi.js';
import type { Targets } from './typed.js';

type Pointer = unknown;
/** A message's name and signature, and the interface of its first argument if that is a new object. */
type Message = [name: string, signature: string, made?: Pointer];

/** Readers at once, and how long one may stall. */
const MAX_READERS = 32;
const IDLE_TIME = 30 * SECOND;
/** The process cannot exit during a wait for the compositor. */
const POLL_TIME = SECOND;
const POLLIN = 1;

const wayland = koffi.load('libwayland-client.so.0');
const call = (signature: string): ((...args: unknown[]) => Pointer) => wayland.func(signature);
const connect = call('void *wl_display_connect(const char *)');
const roundtrip = call('int wl_display_roundtrip(void *)');
const dispatch = call('int wl_display_dispatch(void *)');
const descriptorOf = call('int wl_display_get_fd(void *)');
const marshal = call(
  'void *wl_proxy_marshal_array_flags(void *, uint32_t, void *, uint32_t, uint32_t, void *)',
);
const addDispatcher = call('int wl_proxy_add_dispatcher(void *, void *, void *, void *)');
const poll = promisify(koffi.load(null).func('int poll(void *, unsigned long, int)').async) as (
  ...args: unknown[]
) => Promise<number>;

const MESSAGE = koffi.struct({ name: 'void *', signature: 'void *', types: 'void *' });
const INTERFACE = koffi.struct({
  name: 'void *',
  version: 'int',
  requestCount: 'int',
  requests: 'void *',
  eventCount: 'int',
  events: 'void *',
});
const DISPATCHER = koffi.pointer(koffi.proto('int', ['void *', 'void *', 'uint32_t', 'void *', 'void *']));
/** Each argument of a message is a union of this size. */
const SLOT = koffi.sizeof('void *');

/** The library keeps what it is given, so these are never freed. The keeper makes one offer and exits. */
function stored(type: Parameters<typeof koffi.alloc>[0], values: unknown[]): Pointer {
  const pointer: Pointer = koffi.alloc(type, values.length + 1);
  for (const [index, value] of values.entries())
    koffi.encode(pointer, index * koffi.sizeof(type), type, value);
  return pointer;
}

const storedText = (text: string): Pointer => stored('uint8_t', [...Buffer.from(`${text}\0`)]);

function declare(name: string, version: number, requests: Message[], events: Message[]): Pointer {
  const table = (messages: Message[]): Pointer =>
    stored(
      MESSAGE,
      messages.map(([label, signature, made = null]) => ({
        name: storedText(label),
        signature: storedText(signature),
        types: stored('void *', [made, null, null, null]),
      })),
    );
  const lists = {
    requestCount: requests.length,
    requests: table(requests),
    eventCount: events.length,
    events: table(events),
  };
  return stored(INTERFACE, [{ name: storedText(name), version, ...lists }]);
}

/** `ext` is the standard successor of `zwlr`, with the same messages in the same order. */
function interfacesOf(prefix: string): Record<'manager' | 'source' | 'device', Pointer> {
  const name = (part: string): string => `${prefix}_data_control_${part}_v1`;
  const offer = declare(name('offer'), 2, [], [['offer', 's']]);
  const source = declare(
    name('source'),
    2,
    [['offer', 's']],
    [
      ['send', 'sh'],
      ['cancelled', ''],
    ],
  );
  const device = declare(
    name('device'),
    2,
    [
      ['set_selection', '?o'],
      ['destroy', ''],
      ['set_primary_selection', '?o'],
    ],
    [
      ['data_offer', 'n', offer],
      ['selection', '?o'],
      ['finished', ''],
      ['primary_selection', '?o'],
    ],
  );
  const manager = declare(
    name('manager'),
    2,
    [
      ['create_data_source', 'n', source],
      ['get_data_device', 'no', device],
    ],
    [],
  );
  return { manager, source, device };
}

/** Sends a request. With `made`, it returns the new object, whose place among `args` is `null`. */
function request(
  object: Pointer,
  opcode: number,
  args: unknown[],
  made: Pointer = null,
  version = 1,
): Pointer {
  const slots = stored(
    'void *',
    args.map((value) =>
      typeof value === 'string' ? storedText(value) : typeof value === 'number' ? null : value,
    ),
  );
  for (const [index, value] of args.entries())
    if (typeof value === 'number') koffi.encode(slots, index * SLOT, 'uint32_t', value);
  return marshal(object, opcode, made, version, 0, slots);
}

function listen(
  object: Pointer,
  onEvent: (opcode: number, argument: (index: number, type: string) => unknown) => void,
): void {
  const dispatcher = (
    _data: Pointer,
    _object: Pointer,
    opcode: number,
    _message: Pointer,
    args: Pointer,
  ): number => {
    onEvent(opcode, (index, type) => koffi.decode(args, index * SLOT, type) as unknown);
    return 0;
  };
  addDispatcher(object, koffi.register(dispatcher, DISPATCHER), null, null);
}

/** Never fails: a reader may leave at any time. */
function pour(fd: number, bytes: Uint8Array): Promise<unknown> {
  return new Promise((resolve) => {
    const stats = fs.fstatSync(fd);
    if (!stats.isFIFO() && !stats.isSocket()) return fs.writeFile(fd, bytes, () => fs.close(fd, resolve));
    const pipe = new net.Socket({ fd, readable: false });
    pipe.on('error', () => undefined).on('close', resolve);
    pipe.setTimeout(IDLE_TIME, () => pipe.destroy()).end(bytes);
  });
}

/** Resolves once something else has been copied, and the last reader has been served. */
export async function serveOnWayland(
  { selection, targets }: { selection: Selection; targets: Targets },
  onOffered: () => void,
  signal: AbortSignal,
): Promise<void> {
  const display = connect(null);
  if (!display) throw new PkError('clipboard', 'cannot open the Wayland display');
  const registryInterface = declare(
    'wl_registry',
    1,
    [['bind', 'usun']],
    [
      ['global', 'usu'],
      ['global_remove', 'u'],
    ],
  );
  const registry = request(display, 1, [null], registryInterface);
  const globals = new Map<unknown, unknown>();
  listen(registry, (opcode, argument) => {
    if (opcode === 0 && !globals.has(argument(1, 'str')))
      globals.set(argument(1, 'str'), argument(0, 'uint32_t'));
  });
  roundtrip(display);
  const prefix = ['ext', 'zwlr'].find((each) => globals.has(`${each}_data_control_manager_v1`));
  if (!prefix || !globals.has('wl_seat'))
    throw new PkError('clipboard', 'the compositor has no data-control protocol');

  const interfaces = interfacesOf(prefix);
  const version = prefix === 'zwlr' && selection === 'primary' ? 2 : 1;
  const bind = (name: string, made: Pointer, wanted: number): Pointer =>
    request(registry, 0, [globals.get(name), name, wanted, null], made, wanted);
  const seat = bind('wl_seat', declare('wl_seat', 1, [], [['capabilities', 'u']]), 1);
  const manager = bind(`${prefix}_data_control_manager_v1`, interfaces.manager, version);
  const source = request(manager, 0, [null], interfaces.source, version);
  const device = request(manager, 1, [null, seat], interfaces.device, version);

  const readers = new Set<Promise<unknown>>();
  const cancelled = new AbortController();
  listen(source, (opcode, argument) => {
    if (opcode !== 0) return cancelled.abort();
    const [type, fd] = [argument(0, 'str') as string, argument(1, 'int') as number];
    const bytes = Object.hasOwn(targets, type) ? targets[type] : undefined;
    if (!bytes || readers.size >= MAX_READERS) return fs.closeSync(fd);
    const reader: Promise<unknown> = pour(fd, bytes).then(() => readers.delete(reader));
    readers.add(reader);
  });
  for (const type of Object.keys(targets)) request(source, 0, [type]);
  request(device, selection === 'primary' ? 2 : 0, [source]);
  if (roundtrip(display) === -1) throw new PkError('clipboard', 'the compositor refused the copy');
  onOffered();

  const watched = new Int32Array([descriptorOf(display) as number, POLLIN]);
  while (!cancelled.signal.aborted && !signal.aborted)
    if ((await poll(watched, 1, POLL_TIME)) > 0 && dispatch(display) === -1) break;
  if (!signal.aborted) await Promise.all(readers);
}
