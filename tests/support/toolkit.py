"""A program that copies or pastes through a real toolkit: toolkit.py qt|gtk|tk copy|paste text|image|secret [FATE]

A copy takes standard input, prints "copied" and stays. FATE makes it "freeze" before it serves anyone, or "exit"
once it is sent SIGUSR1, having served nobody. A paste prints the content: for an image, as the toolkit's own PNG.
"""
import os
import signal
import sys

toolkit, action, kind, fate = (sys.argv[1:] + [None])[:4]
content = sys.stdin.buffer.read() if action == "copy" else None


def copied():
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    print("copied", flush=True)
    if fate == "freeze":
        os.kill(os.getpid(), signal.SIGSTOP)
    if fate == "exit":
        signal.sigwait([signal.SIGUSR1])
        os._exit(0)


def qt():
    from PyQt5.QtCore import QBuffer, QMimeData
    from PyQt5.QtGui import QGuiApplication, QImage

    app = QGuiApplication([])
    clipboard = app.clipboard()
    if action == "paste":
        if kind == "text":
            return clipboard.text().encode()
        buffer = QBuffer()
        clipboard.image().save(buffer, "PNG")
        return bytes(buffer.data())
    data = QMimeData()
    if kind == "image":
        data.setImageData(QImage.fromData(content))
    else:
        data.setText(content.decode())
    if kind == "secret":
        data.setData("x-kde-passwordManagerHint", b"secret")
    clipboard.setMimeData(data)
    copied()
    app.exec()


def gtk():
    import gi

    gi.require_version("Gtk", "3.0")
    from gi.repository import Gdk, GdkPixbuf, Gtk

    clipboard = Gtk.Clipboard.get(Gdk.SELECTION_CLIPBOARD)
    if action == "paste":
        if kind == "text":
            return clipboard.wait_for_text().encode()
        return clipboard.wait_for_image().save_to_bufferv("png", [], [])[1]
    if kind == "image":
        loader = GdkPixbuf.PixbufLoader()
        loader.write(content)
        loader.close()
        clipboard.set_image(loader.get_pixbuf())
    else:
        clipboard.set_text(content.decode(), -1)
    Gdk.Display.get_default().sync()
    copied()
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
    copied()
    root.mainloop()


sys.stdout.buffer.write({"qt": qt, "gtk": gtk, "tk": tk}[toolkit]())
