"""A real browser on a virtual screen."""

import json
import subprocess
import time

from tests.support import VirtualScreen, need_tool, wait_until, write
from vtlab.experiments.browser.launch import chromium_command

WIDTH, HEIGHT = 1920, 1080


class Browser(VirtualScreen):
    def _command(self, name, url, ratio, flags):
        profile = self.folder / name
        profile.mkdir(exist_ok=True)
        if name == "chromium":
            words = chromium_command(need_tool("chromium"), url, str(profile))
            size = f"--window-size={round(WIDTH / ratio)},{round(HEIGHT / ratio)}"
            return [*words, f"--force-device-scale-factor={ratio}", size, "--window-position=0,0", *flags]
        settings = {
            "layout.css.devPixelsPerPx": str(ratio),
            "full-screen-api.warning.timeout": 0,
            "full-screen-api.transition-duration.enter": "0 0",
            "datareporting.policy.dataSubmissionEnabled": False,
            "browser.aboutwelcome.enabled": False,
            "browser.preonboarding.enabled": False,
            "termsofuse.bypassNotification": True,
            "browser.shell.checkDefaultBrowser": False,
            "network.proxy.type": 0,
        }
        write(profile / "user.js", "".join(f'user_pref("{k}", {json.dumps(v)});\n' for k, v in settings.items()))
        return [need_tool("firefox-esr"), "--profile", profile, "--no-remote", "--kiosk", url]

    def open(self, url, name="chromium", ratio=1, flags=()):
        self.manager = subprocess.Popen([need_tool("openbox")], env=self.env, stderr=subprocess.DEVNULL)
        words = self._command(name, url, ratio, flags)
        self.process = subprocess.Popen(words, env=self.env, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        self.do("mousemove", WIDTH - 5, HEIGHT // 4)

    def __exit__(self, *error):
        for process in (self.process, self.manager):
            process.terminate()
            process.wait()
        super().__exit__(*error)

    def shows_panels(self, frame, count=3):
        return frame[:, 20].max() == 0 and all(panel[::8].mean() > 30 for panel in self.panels(frame, count))

    def go_on_to_panels(self, count=3):
        def look():
            if self.shows_panels(self.screenshot(), count):
                return True
            self.do("key", "space")
            time.sleep(0.4)
            return False

        wait_until(look)

    def steady_panels(self):
        return self.panels(self.wait_for(self.shows_panels))
