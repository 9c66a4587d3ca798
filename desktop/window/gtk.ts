// The picker's window in GTK 3, for X11 and Wayland.
import { PkError } from '../../protocol/errors.js';
import { koffi } from '../koffi.js';
import {
  keyName,
  ROW_HEIGHT,
  ROWS,
  THUMBNAIL,
  WIDTH,
  type Content,
  type PickerWindow,
  type Row,
  type WindowEvents,
} from './view.js';

type Pointer = unknown;

const library = koffi.load('libgtk-3.so.0');
const TYPES = { p: 'void *', s: 'str', i: 'int', u: 'uint', z: 'intptr_t', v: 'void' };
type Letter = keyof typeof TYPES;
const bound = new Map<string, (...args: unknown[]) => unknown>();

/** Calls a function of GTK or its libraries. `types` has a letter of `TYPES` for the result, and one for each argument. */
function call(name: string, types: string, ...args: unknown[]): Pointer {
  const [result = 'void', ...parameters] = types.split('').map((letter) => TYPES[letter as Letter]);
  const known = bound.get(name) ?? library.func(name, result, parameters);
  bound.set(name, known);
  return known(...args);
}

const HANDLER = koffi.pointer(koffi.proto('int', ['void *', 'void *']));
const [SHIFT_MASK, CONTROL_MASK] = [1, 4];
const KEYS: Record<string, string> = { kp_enter: 'return', page_up: 'pageup', page_down: 'pagedown' };
/** Node's event loop cannot wait on GTK's, so that is run at this interval. */
const TURN_TIME = 4;
/** A hotkey takes the focus away for a moment too. */
const LEAVING_TIME = 300;

const property = (name: string, value: string | number): string =>
  `<property name="${name}">${value}</property>`;
const object = (
  type: string,
  id: string,
  properties: Record<string, string | number>,
  ...children: string[]
): string =>
  `<object class="Gtk${type}" id="${id}">${Object.entries(properties)
    .map(([name, value]) => property(name, value))
    .join('')}${children.map((child) => `<child>${child}</child>`).join('')}</object>`;

const ONE_LINE = { xalign: 0, ellipsize: 'end', 'max-width-chars': 1, hexpand: 1 };
const rowLayout = (row: number): string =>
  object(
    'ListBoxRow',
    `row${row}`,
    { 'can-focus': 0, 'height-request': ROW_HEIGHT },
    object(
      'Box',
      `line${row}`,
      { spacing: 10, 'margin-start': 12, 'margin-end': 12 },
      object('Image', `picture${row}`, {}),
      object('Label', `text${row}`, ONE_LINE),
      object('Label', `facts${row}`, { opacity: 0.7 }),
    ),
  );

/** No text of a clip is ever a part of this. */
const LAYOUT = `<interface>${object(
  'Window',
  'window',
  { title: 'pk', 'width-request': WIDTH, resizable: 0, 'type-hint': 'dialog', 'window-position': 'center' },
  object(
    'Box',
    'all',
    { orientation: 'vertical' },
    object(
      'Box',
      'top',
      { spacing: 10, margin: 10 },
      object('Entry', 'search', {
        hexpand: 1,
        'max-length': 1000,
        'primary-icon-name': 'edit-find-symbolic',
      }),
      object('Label', 'tally', { opacity: 0.7 }),
    ),
    object(
      'ListBox',
      'list',
      { 'can-focus': 0, 'height-request': ROWS * ROW_HEIGHT },
      ...Array.from({ length: ROWS }, (_, row) => rowLayout(row)),
    ),
    object('Label', 'footer', { ...ONE_LINE, margin: 10, wrap: 1, lines: 4 }),
  ),
)}</interface>`;

function thumbnailOf(picture: Uint8Array): Pointer {
  const stream = call('g_memory_input_stream_new_from_data', 'ppzp', picture, picture.length, null);
  const { width, height } = THUMBNAIL;
  const scaled = call('gdk_pixbuf_new_from_stream_at_scale', 'ppiiipp', stream, width, height, 1, null, null);
  call('g_object_unref', 'vp', stream);
  return scaled;
}

function nameOfKey(event: Pointer): string | undefined {
  const [keyval, state] = [new Uint32Array(1), new Uint32Array(1)];
  call('gdk_event_get_keyval', 'ipp', event, keyval);
  call('gdk_event_get_state', 'ipp', event, state);
  const name = ((call('gdk_keyval_name', 'su', keyval[0]) as string | null) ?? '').toLowerCase();
  const holds = (mask: number): boolean => ((state[0] ?? 0) & mask) !== 0;
  const isModifier = /_[lr]$|_lock$|^iso_level/.test(name);
  return isModifier ? undefined : keyName(KEYS[name] ?? name, holds(CONTROL_MASK), holds(SHIFT_MASK));
}

/** On X11, a window manager gives the focus only to a window whose time is later than the user's last key. */
function present(window: Pointer): number {
  const surface = call('gtk_widget_get_window', 'pp', window);
  if (call('g_type_name_from_instance', 'sp', surface) !== 'GdkX11Window') return 0;
  call('gtk_window_present_with_time', 'vpu', window, call('gdk_x11_get_server_time', 'up', surface));
  return call('gdk_x11_window_get_xid', 'up', surface) as number;
}

/** Hazard: GTK stays loaded and nothing is freed, so a process opens one window and then exits. */
export function openWindow(events: WindowEvents): PickerWindow {
  call('g_set_prgname', 'vs', 'pk');
  // Looking for OpenGL takes longer than all the rest, and nothing here uses it.
  process.env.GDK_GL ??= 'disable';
  if (!call('gtk_init_check', 'ipp', null, null))
    throw new PkError('clipboard', 'GTK cannot open the display');
  const builder = call('gtk_builder_new_from_string', 'psz', LAYOUT, -1);
  const part = (id: string): Pointer => call('gtk_builder_get_object', 'pps', builder, id);
  const on = (id: string, signal: string, handle: (argument: Pointer) => unknown): void => {
    const handler = koffi.register(
      (_: Pointer, argument: Pointer) => Number(handle(argument) === true),
      HANDLER,
    );
    call('g_signal_connect_data', 'zpspppi', part(id), signal, handler, null, null, 0);
  };
  const setText = (id: string, text: string): unknown => call('gtk_label_set_text', 'vps', part(id), text);
  const setVisible = (id: string, isVisible: boolean): unknown =>
    call('gtk_widget_set_visible', 'vpi', part(id), Number(isVisible));
  const window = part('window');

  on('search', 'changed', () => events.onSearch(call('gtk_entry_get_text', 'sp', part('search')) as string));
  on('list', 'row-activated', (row) =>
    events.onClick(call('gtk_list_box_row_get_index', 'ip', row) as number),
  );
  on('window', 'delete-event', () => (events.onLeave(), true));
  on('window', 'key-press-event', (event) => {
    const name = nameOfKey(event);
    return name !== undefined && events.onKey(name);
  });
  on('window', 'focus-out-event', () =>
    setTimeout(() => call('gtk_window_is_active', 'ip', window) || events.onLeave(), LEAVING_TIME),
  );
  const shown = new Promise<number>((resolve) => on('window', 'map-event', () => resolve(present(window))));

  const thumbnails = new Map<Uint8Array, Pointer>();
  function drawRow(index: number, row: Row | undefined): void {
    setVisible(`row${index}`, row !== undefined);
    if (!row) return;
    const { text, facts, picture, isSelected } = row;
    if (picture && !thumbnails.has(picture)) thumbnails.set(picture, thumbnailOf(picture));
    const thumbnail = (picture && thumbnails.get(picture)) ?? null;
    call('gtk_image_set_from_pixbuf', 'vpp', part(`picture${index}`), thumbnail);
    setVisible(`picture${index}`, thumbnail !== null);
    setText(`text${index}`, text);
    setText(`facts${index}`, facts);
    if (isSelected) call('gtk_list_box_select_row', 'vpp', part('list'), part(`row${index}`));
  }
  function draw({ rows, tally, footer, isUrgent }: Content): void {
    for (let index = 0; index < ROWS; index++) drawRow(index, rows[index]);
    setText('tally', tally);
    setText('footer', footer);
    const style = call('gtk_widget_get_style_context', 'pp', part('footer'));
    call(`gtk_style_context_${isUrgent ? 'remove' : 'add'}_class`, 'vps', style, 'dim-label');
  }

  const turn = (): void => {
    while (call('g_main_context_iteration', 'ipi', null, 0));
  };
  call('gtk_widget_show_all', 'vp', part('all'));
  draw({ rows: [], tally: '', footer: '', isUrgent: false });
  call('gtk_widget_show', 'vp', window);
  const timer = setInterval(turn, TURN_TIME);
  return {
    shown,
    draw,
    start(typed) {
      for (const each of typed)
        if ('key' in each) events.onKey(each.key);
        else call('gtk_editable_insert_text', 'vpsip', part('search'), each.text, -1, new Int32Array(1));
      if (typed.length > 0) call('gtk_editable_set_position', 'vpi', part('search'), -1);
    },
    close() {
      clearInterval(timer);
      setVisible('window', false);
      call('gdk_display_sync', 'vp', call('gdk_display_get_default', 'p'));
    },
  };
}
