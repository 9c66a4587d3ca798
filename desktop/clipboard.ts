// What the agent and the command need of a system clipboard.

/** What pk carries to and from a clipboard. Text is UTF-8, and an image is a PNG. */
export interface Entry {
  kind: 'text' | 'image';
  bytes: Uint8Array;
}

/** Why a clipboard has nothing to send. */
export type Nothing = 'empty' | 'secret' | 'other-type' | 'too-large';

/** A saved file, which may also be an image. */
interface FileOffer {
  path: string;
  image?: Uint8Array;
}

/** Its methods fail with `clipboard`, naming the tool and, if it is missing, how to get it. */
export interface Clipboard {
  readonly name: string;
  /** A secret is not even read, unless `evenSecret`. */
  read(maxBytes: number, evenSecret?: boolean): Promise<Entry | Nothing>;
  write(entry: Entry): Promise<void>;
  /** Offers it as image, file and path at once, or as the best of those that the platform allows. */
  offer(file: FileOffer): Promise<void>;
  /** Resolves once `onChange` will be called for every change, perhaps for more. It ends when `signal` aborts. */
  watch(onChange: () => void, onFailure: (error: Error) => void, signal: AbortSignal): Promise<void>;
}
