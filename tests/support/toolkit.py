"""A program that copies or pastes through a real toolkit: toolkit.py qt|gtk|tk|wayland copy|paste KIND [FATE]

KIND is text, image or secret. Qt also has html, which is its own text too, and files, which are paths on lines.
GTK can paste files. "wayland" is GTK 4 with a window, and has all but images. A copy takes standard input, prints "copied" and stays. FATE makes it "freeze" before it serves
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

    gi.require_versions({"Gtk": "3.0", "Gdk": "3.0"})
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


def wayland():
    import gi

    gi.require_version("Gtk", "4.0")
    from gi.repository import Gdk, Gio, GLib, Gtk

    Gtk.init()
    loop, window, pasted = GLib.MainLoop(), Gtk.Window(), []
    clipboard = window.get_clipboard()

    def copy():
        def form(type, data):
            return Gdk.ContentProvider.new_for_bytes(type, GLib.Bytes.new(data))

        if kind == "files":
            files = [Gio.File.new_for_path(path) for path in content.decode().split("\n")]
            forms = [Gdk.ContentProvider.new_for_value(Gdk.FileList.new_from_list(files))]
        else:
            forms = [Gdk.ContentProvider.new_for_value(content.decode())]
        if kind == "html":
            forms.append(form("text/html", content))
        if kind == "secret":
            forms.append(form("x-kde-passwordManagerHint", b"secret"))
        clipboard.set_content(Gdk.ContentProvider.new_union(forms))
        window.get_display().sync()
        copied(GLib.timeout_add, loop.quit, lambda: clipboard.set_content(None))

    def paste():
        def on_stream(_, result):
            stream, sink = clipboard.read_finish(result)[0], Gio.MemoryOutputStream.new_resizable()
            done = lambda *_: (pasted.append(sink.steal_as_bytes().get_data()), loop.quit())
            sink.splice_async(stream, Gio.OutputStreamSpliceFlags.CLOSE_TARGET, 0, None, done)

        clipboard.read_async([kind], 0, None, on_stream)

    # A Wayland program may use the clipboard only after a key press of its own.
    keys, pressed = Gtk.EventControllerKey(), []
    keys.connect("key-pressed", lambda *_: pressed or pressed.append({"copy": copy, "paste": paste}[action]()))
    window.add_controller(keys)
    window.present()
    if "GNOME" in os.environ.get("XDG_CURRENT_DESKTOP", ""):
        bus, name = Gio.bus_get_sync(Gio.BusType.SESSION), "org.gnome.Mutter.RemoteDesktop"

        def call(path, interface, method, arguments=None):
            return bus.call_sync(name, path, interface, method, arguments, None, 0, -1, None)

        session = call("/" + name.replace(".", "/"), name, "CreateSession")[0]
        call(session, name + ".Session", "Start")

        def press():
            for is_down in (True, False):
                call(session, name + ".Session", "NotifyKeyboardKeycode", GLib.Variant("(ub)", (30, is_down)))
            return not pressed

        GLib.timeout_add(100, press)
    else:
        GLib.timeout_add(100, lambda: not pressed and bool(GLib.spawn_async(["/usr/bin/wtype", "-s", "50", "a"])))
    loop.run()
    return b"".join(pasted)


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


sys.stdout.buffer.write({"qt": qt, "gtk": gtk, "tk": tk, "wayland": wayland}[toolkit]() or b"")
