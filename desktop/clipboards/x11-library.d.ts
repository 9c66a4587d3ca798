// The part of the `x11` package that pk uses. It ships no types.
declare module 'x11' {
  type Reply<Value> = (error: Error | null | undefined, value: Value) => boolean | undefined;

  export interface XEvent {
    name?: string;
    /** Only on the XFIXES event. */
    subtype?: number;
    owner?: number;
    time: number;
    requestor: number;
    selection: number;
    target: number;
    property: number;
  }

  export interface Fixes {
    SelectSelectionInput(window: number, selection: number, mask: number): void;
  }

  export interface Client {
    on(event: 'event', listener: (event: XEvent) => void): this;
    on(event: 'error', listener: (error: Error) => void): this;
    on(event: 'end', listener: () => void): this;
    require(extension: 'fixes', reply: Reply<Fixes>): void;
    AllocID(): number;
    CreateWindow(window: number, parent: number, x: number, y: number, width: number, height: number): void;
    InternAtom(onlyIfExists: boolean, name: string, reply: Reply<number>): void;
    SetSelectionOwner(window: number, selection: number, time: number): void;
    GetSelectionOwner(selection: number, reply: Reply<number>): void;
    ChangeProperty(
      mode: number,
      window: number,
      property: number,
      type: number,
      bits: number,
      data: Buffer | number[],
    ): void;
    SendEvent(window: number, propagate: number, mask: number, event: XEvent): void;
    terminate(): void;
  }

  export function createClient(
    options: { shm: false },
    reply: Reply<{ client: Client; screen: { root: number }[] }>,
  ): Client;
}
