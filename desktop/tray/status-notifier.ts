// The tray of Linux desktops: a StatusNotifierItem with a com.canonical.dbusmenu, on the session's D-Bus.
// Calls are answered from the table below, as the library's classes for interfaces need decorators.
import { Message, MessageFlag, sessionBus, Variant } from '@jellybrick/dbus-next';
import { onAbort } from '../../protocol/abort.js';
import { describe } from '../../protocol/errors.js';
import { iconOf } from './icon.js';
import type { MenuItem, OpenTray, TrayContent } from './tray.js';

const WATCHER = 'org.kde.StatusNotifierWatcher';
const ITEM = { path: '/StatusNotifierItem', interface: 'org.kde.StatusNotifierItem' };
const MENU = { path: '/Menu', interface: 'com.canonical.dbusmenu' };
const BUS = {
  destination: 'org.freedesktop.DBus',
  path: '/org/freedesktop/DBus',
  interface: 'org.freedesktop.DBus',
};
const ICON_SIZES = [22, 48];
/** Items of earlier menus that can still be clicked, as a panel may be showing one. */
const REMEMBERED = 100;

type Properties = Record<string, Variant>;
type Answer = [signature: string, ...body: unknown[]];

const text = (value: string): Variant => new Variant('s', value);

function propertiesOf({ label, isChecked, act }: MenuItem): Properties {
  if (label === undefined) return { type: text('separator') };
  return {
    // A single underscore marks the next letter as a shortcut.
    label: text(label.replaceAll('_', '__')),
    enabled: new Variant('b', act !== undefined),
    ...(isChecked !== undefined && {
      'toggle-type': text('checkmark'),
      'toggle-state': new Variant('i', Number(isChecked)),
    }),
  };
}

const itemProperties = ({ look, tooltip }: TrayContent): Properties => ({
  Category: text('ApplicationStatus'),
  Id: text('pk'),
  Title: text('pk'),
  Status: text('Active'),
  IconName: text(''),
  IconPixmap: new Variant(
    'a(iiay)',
    ICON_SIZES.map((size) => [size, size, iconOf(look, size)]),
  ),
  // Panels read this as markup.
  ToolTip: new Variant('(sa(iiay)ss)', [
    '',
    [],
    tooltip.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`),
    '',
  ]),
  ItemIsMenu: new Variant('b', false),
  Menu: new Variant('o', MENU.path),
});

const MENU_PROPERTIES = { Version: new Variant('u', 3), Status: text('normal'), TextDirection: text('ltr') };
const ROOT_PROPERTIES = { 'children-display': text('submenu') };

export const openTray: OpenTray = (first, events, signal) => {
  let content = first;
  let properties = itemProperties(first);
  // A number is never used for another item, so a click on a menu that has since changed does what it showed.
  const items = new Map<number, MenuItem>();
  let shown: number[] = [];
  let lastId = 0;
  function number(menu: MenuItem[]): void {
    shown = menu.map((item) => (items.set(++lastId, item), lastId));
    for (const id of items.keys()) if (id <= lastId - REMEMBERED) items.delete(id);
  }
  number(first.menu);

  const propertiesAt = (id: number): Properties =>
    id === 0 ? ROOT_PROPERTIES : propertiesOf(items.get(id) ?? {});
  const layoutOf = (id: number): unknown[] => [
    id,
    propertiesAt(id),
    id === 0 ? shown.map((child) => new Variant('(ia{sv}av)', layoutOf(child))) : [],
  ];
  function onEvent([id, name]: unknown[]): void {
    if (name === 'clicked') items.get(id as number)?.act?.();
    if (name === 'opened') events.onMenu();
  }
  function answer({ path, member, body }: Message): Answer | undefined {
    const own: Properties = path === MENU.path ? MENU_PROPERTIES : properties;
    const [subject, name] = body as [never, string];
    switch (member) {
      case 'GetAll':
        return ['a{sv}', own];
      case 'Get':
        return Object.hasOwn(own, name) ? ['v', own[name]] : undefined;
      case 'Activate':
        events.onActivate();
        return [''];
      case 'GetLayout':
        return ['u(ia{sv}av)', lastId, layoutOf(subject)];
      case 'GetGroupProperties': {
        const ids = subject as number[];
        return ['a(ia{sv})', (ids.length > 0 ? ids : shown).map((id) => [id, propertiesAt(id)])];
      }
      case 'AboutToShow':
        events.onMenu();
        return ['b', false];
      case 'AboutToShowGroup':
        events.onMenu();
        return ['aiai', [], []];
      case 'Event':
        onEvent(body);
        return [''];
      case 'EventGroup':
        (subject as unknown[][]).forEach(onEvent);
        return ['ai', []];
    }
    return undefined;
  }

  // Given no address, the library would start programs to look for one.
  const { DBUS_SESSION_BUS_ADDRESS, XDG_RUNTIME_DIR } = process.env;
  const busAddress = DBUS_SESSION_BUS_ADDRESS || (XDG_RUNTIME_DIR && `unix:path=${XDG_RUNTIME_DIR}/bus`);
  if (!busAddress) throw new Error('there is no D-Bus session');
  const bus = sessionBus({ busAddress });
  let isUp = false;
  // The library's types for this event do not fit Node 20's.
  (bus as NodeJS.EventEmitter).on('error', (error: unknown) => {
    isUp = false;
    events.onAbsent(`the D-Bus session is out of reach: ${describe(error)}`);
  });
  bus.addMethodHandler((message) => {
    const [signature, ...body] = ([ITEM.path, MENU.path].includes(message.path) && answer(message)) || [];
    if (signature !== undefined) bus.send(Message.newMethodReturn(message, signature, body));
    return signature !== undefined;
  });
  const register = (): Promise<unknown> =>
    bus.call(
      new Message({
        ...{ destination: WATCHER, path: '/StatusNotifierWatcher', interface: WATCHER },
        ...{ member: 'RegisterStatusNotifierItem', signature: 's', body: [bus.name] },
        flags: MessageFlag.NO_AUTO_START,
      }),
    );
  const appear = (): void => void register().catch(() => events.onAbsent('no panel shows tray icons'));
  bus.on('message', ({ sender, member, body }) => {
    if (sender === BUS.destination && member === 'NameOwnerChanged' && body[0] === WATCHER && body[2])
      appear();
  });
  bus.on('connect', () => {
    isUp = true;
    const rule = `type='signal',sender='${BUS.destination}',member='NameOwnerChanged',arg0='${WATCHER}'`;
    bus.call(new Message({ ...BUS, member: 'AddMatch', signature: 's', body: [rule] })).then(appear, appear);
  });
  onAbort(signal, () => isUp && bus.disconnect());

  const announce = (source: typeof ITEM, name: string, signature = '', body: unknown[] = []): void => {
    if (isUp && !signal.aborted)
      bus.send(Message.newSignal(source.path, source.interface, name, signature, body));
  };
  return (next) => {
    const before = content;
    content = next;
    if (next.look !== before.look || next.tooltip !== before.tooltip) {
      properties = itemProperties(next);
      announce(ITEM, 'NewIcon');
      announce(ITEM, 'NewToolTip');
    }
    if (JSON.stringify(next.menu) === JSON.stringify(before.menu)) return;
    number(next.menu);
    announce(MENU, 'LayoutUpdated', 'ui', [lastId, 0]);
  };
};
