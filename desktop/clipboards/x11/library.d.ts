// The part of the `x11` package that pk uses. It ships no types.
declare module 'x11' {
  /** Returning `true` says that an error has been dealt with. */
  export type Reply<Value = void> = (error: Error | null | undefined, value: Value) => true;

  export interface SelectionEvent {
    time: number;
    requestor: number;
    selection: number;
    target: number;
    property: number;
  }

  /** XFIXES's event. Its name is that of a core event, so only `subtype` tells them apart. */
  export interface OwnerEvent {
    name: 'SelectionNotify';
    subtype: number;
    owner: number;
  }

  export type XEvent =
    | ({ name: 'SelectionRequest' | 'SelectionNotify' } & SelectionEvent)
    | { name: 'SelectionClear'; selection: number; time: number }
    | { name: 'PropertyNotify'; wid: number; atom: number; time: number; state: number }
    | { name: 'DestroyNotify'; wid: number }
    | { name: 'KeyPress'; keycode: number; buttons: number }
    | { name: 'MappingNotify' }
    | OwnerEvent;

  export interface Property {
    type: number;
    format: number;
    bytesAfter: number;
    data: Buffer;
  }

  export interface Fixes {
    SelectSelectionInput(window: number, selection: number, mask: number): void;
  }

  export interface Test {
    FakeInput(type: number, keycode: number, time: number, window: number, x: number, y: number): void;
  }

  export interface Resources {
    QueryClientIds(specs: { client: number; mask: number }[], reply: Reply<{ value: number[] }[]>): void;
  }

  export interface Client {
    /** A cache of atoms by name. */
    atoms: object;
    on(event: 'event', listener: (event: XEvent) => void): this;
    on(event: 'error', listener: () => void): this;
    stream: { on(event: 'close', listener: () => void): void; destroy(): void };
    require(extension: 'fixes', reply: Reply<Fixes>): void;
    require(extension: 'res', reply: Reply<Resources>): void;
    require(extension: 'xtest', reply: Reply<Test>): void;
    QueryTree(window: number, reply: Reply<{ children: number[] }>): void;
    QueryPointer(window: number, reply: Reply<{ keyMask: number }>): void;
    GetInputFocus(reply: Reply<{ focus: number }>): void;
    /** A bit for each key that is down. */
    QueryKeymap(reply: Reply<Buffer>): void;
    GetKeyboardMapping(first: number, count: number, reply: Reply<number[][]>): void;
    GrabKey(
      window: number,
      ownerEvents: 0,
      modifiers: number,
      keycode: number,
      pointerMode: number,
      keyboardMode: number,
      reply: Reply,
    ): void;
    UngrabKey(window: number, keycode: number, modifiers: number): void;
    GrabKeyboard(
      window: number,
      ownerEvents: 0,
      time: number,
      pointerMode: number,
      keyboardMode: number,
      reply: Reply<number>,
    ): void;
    UngrabKeyboard(time: number): void;
    GrabServer(): void;
    UngrabServer(): void;
    AllocID(): number;
    CreateWindow(window: number, parent: number, x: number, y: number, width: number, height: number): void;
    ChangeWindowAttributes(window: number, values: { eventMask: number }): void;
    DestroyWindow(window: number): void;
    InternAtom(onlyIfExists: boolean, name: string, reply: Reply<number>): void;
    GetAtomName(atom: number, reply: Reply<string>): void;
    SetSelectionOwner(window: number, selection: number, time: number): void;
    GetSelectionOwner(selection: number, reply: Reply<number>): void;
    ConvertSelection(window: number, selection: number, target: number, property: number, time: number): void;
    ChangeProperty(
      mode: number,
      window: number,
      property: number,
      type: number,
      bits: number,
      data: Buffer | number[],
      reply: Reply,
    ): void;
    /** `offset` and `length` count words of 4 bytes. */
    GetProperty(
      remove: number,
      window: number,
      property: number,
      type: number,
      offset: number,
      length: number,
      reply: Reply<Property>,
    ): void;
    DeleteProperty(window: number, property: number): void;
    SendEvent(window: number, propagate: number, mask: number, event: XEvent): void;
  }

  export interface Display {
    client: Client;
    screen: { root: number }[];
    /** The bits of a window's id that its client chooses. The rest name the client. */
    resource_mask: number;
  }

  export function createClient(options: { display?: string; shm: false }, reply: Reply<Display>): Client;
}
