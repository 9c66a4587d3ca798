// Pictures in the picker's window, by GDI+.
import { koffi } from '../koffi.js';
import { THUMBNAIL } from '../window/view.js';
import { bind, type Handle } from './calls.js';

const plus = koffi.load('gdiplus.dll');
const startUp = bind(plus, 'int GdiplusStartup(void *, void *, HANDLE)');
const streamOf = bind<Handle>(koffi.load('shlwapi.dll'), 'HANDLE SHCreateMemStream(void *, uint)');
const load = bind(plus, 'int GdipLoadImageFromStream(HANDLE, void *)');
const widthOf = bind(plus, 'int GdipGetImageWidth(HANDLE, void *)');
const heightOf = bind(plus, 'int GdipGetImageHeight(HANDLE, void *)');
const shrink = bind(plus, 'int GdipGetImageThumbnail(HANDLE, uint, uint, void *, HANDLE, HANDLE)');
const dispose = bind(plus, 'int GdipDisposeImage(HANDLE)');
const graphicsOf = bind(plus, 'int GdipCreateFromHDC(HANDLE, void *)');
const drawImage = bind(plus, 'int GdipDrawImageRectI(HANDLE, HANDLE, int, int, int, int)');
const deleteGraphics = bind(plus, 'int GdipDeleteGraphics(HANDLE)');

export interface Thumbnail {
  width: number;
  height: number;
  draw(device: Handle, x: number, y: number): void;
}

/** GDI+ returns a status, and writes each result to memory. A failure gives 0. */
function resultOf(call: (result: Buffer) => number): bigint {
  const result = Buffer.alloc(8);
  return call(result) === 0 ? result.readBigInt64LE() : 0n;
}

let token: bigint | undefined;

/** `undefined` for a picture that Windows cannot read, such as a WebP. */
export function thumbnailOf(picture: Uint8Array, scale: number): Thumbnail | undefined {
  const version1 = Buffer.alloc(24).fill(1, 0, 1);
  token ??= resultOf((result) => startUp(result, version1, 0));
  const image = resultOf((result) => load(streamOf(picture, picture.length), result));
  if (!image) return undefined;
  const [across = 1, down = 1] = [widthOf, heightOf].map(
    (measure) => Number(resultOf((result) => measure(image, result))) || 1,
  );
  const factor = scale * Math.min(THUMBNAIL.width / across, THUMBNAIL.height / down);
  const [width, height] = [Math.ceil(across * factor), Math.ceil(down * factor)];
  const small = resultOf((result) => shrink(image, width, height, result, 0, 0));
  dispose(image);
  const draw: Thumbnail['draw'] = (device, x, y) => {
    const graphics = resultOf((result) => graphicsOf(device, result));
    drawImage(graphics, small, x, y, width, height);
    deleteGraphics(graphics);
  };
  return small ? { width, height, draw } : undefined;
}
