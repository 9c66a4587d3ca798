"""A program that copies or pastes through a real toolkit: toolkit.py qt|gtk|tk copy|paste KIND [FATE]

KIND is text, image or secret. Qt also has html, which is its own text too, and files, which are paths on lines.
GTK can paste files. A copy takes standard input, prints "copied" and stays. FATE makes it "freeze" before it serves
anyone. Once it is sent SIGUSR1, it may also "exit", having served nobody, or else "quit" in good order, or "clear".
A paste prints the content: for an image, as the toolkit's own PNG.
"""
import os
import signal
import sys

toolkit, action, kind, fate = (sys.argv[1:] + [None])[:4]
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
content = sys.stdin.buffer.read() if action == "copy" else None


def copied(later, quit, clear):
    """later(milliseconds, function) is the toolkit's timer."""
    print("copied", flush=True)
    if fate == "freeze":
        os.kill(os.getpid(), signal.SIGSTOP)
    if fate == "exit":
        signal.sigwait([signal.SIGUSR1])
        os._exit(0)

    def look():
        if signal.sigtimedwait([signal.SIGUSR1], 0):
            {"quit": quit, "clear": clear}[fate]()
        else:
            later(20, look)

    if fate in ("quit", "clear"):
        look()


def qt():
    from PyQt5.QtCore import QBuffer, QMimeData, QTimer, QUrl
    from PyQt5.QtGui import QGuiApplication, QImage

    app = QGuiApplication([])
    clipboard = app.clipboard()
    if action == "paste":
        if kind == "text":
            return clipboard.text().encode()
        if kind == "html":
            return clipboard.mimeData().html().encode()
        if kind == "files":
            return "\n".join(url.toLocalFile() for url in clipboard.mimeData().urls()).encode()
        buffer = QBuffer()
        clipboard.image().save(buffer, "PNG")
        return bytes(buffer.data())
    data = QMimeData()
    if kind == "image":
        data.setImageData(QImage.fromData(content))
    elif kind == "files":
        data.setUrls([QUrl.fromLocalFile(path) for path in content.decode().split("\n")])
    else:
        data.setText(content.decode())
    if kind == "html":
        data.setHtml(content.decode())
    if kind == "secret":
        data.setData("x-kde-passwordManagerHint", b"secret")
    clipboard.setMimeData(data)
    copied(QTimer.singleShot, app.quit, clipboard.clear)
    app.exec()


def gtk():
    import gi

    gi.require_version("Gtk", "3.0")
    from gi.repository import Gdk, GdkPixbuf, GLib, Gtk

    clipboard = Gtk.Clipboard.get(Gdk.SELECTION_CLIPBOARD)
    if action == "paste":
        if kind == "text":
            return clipboard.wait_for_text().encode()
        if kind == "files":
            return "\n".join(GLib.filename_from_uri(uri)[0] for uri in clipboard.wait_for_uris()).encode()
        return clipboard.wait_for_image().save_to_bufferv("png", [], [])[1]
    if kind == "image":
        loader = GdkPixbuf.PixbufLoader()
        loader.write(content)
        loader.close()
        clipboard.set_image(loader.get_pixbuf())
    else:
        clipboard.set_text(content.decode(), -1)
    Gdk.Display.get_default().sync()
    copied(GLib.timeout_add, Gtk.main_quit, clipboard.clear)
    Gtk.main()


def tk():
    import tkinter

    root = tkinter.Tk()
    root.withdraw()
    if action == "paste":
        if kind == "text":
            return root.clipboard_get().encode()
        return bytes(int(byte, 16) for byte in root.clipboard_get(type="image/png").split())
    root.clipboard_clear()
    root.clipboard_append(content.decode())
    root.winfo_pointerxy()  # A round trip, after which the display has the copy.
    copied(root.after, root.destroy, root.clipboard_clear)
    root.mainloop()


sys.stdout.buffer.write({"qt": qt, "gtk": gtk, "tk": tk}[toolkit]() or b"")
