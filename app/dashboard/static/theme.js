// Runs before the first paint, so that a chosen theme never flashes the other one.
{
  const root = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)");
  const systemTheme = () => (system.matches ? "dark" : "light");
  const KEY = "pollrelay-theme";

  const apply = (theme) => {
    root.dataset.theme = theme;
    root.classList.toggle("dark-mode", theme === "dark"); // Swagger UI's switch.
  };
  // A browser may refuse storage. The choice then lasts for this page.
  const withStorage = (use) => {
    try {
      return use(localStorage);
    } catch {
      return null;
    }
  };
  const follow = () => apply(withStorage((storage) => storage.getItem(KEY)) ?? systemTheme());

  follow();
  system.addEventListener("change", follow);
  document.addEventListener("click", ({ target }) => {
    if (!target.closest("#theme")) return;
    const theme = root.dataset.theme === "dark" ? "light" : "dark";
    apply(theme);
    withStorage((storage) => (theme === systemTheme() ? storage.removeItem(KEY) : storage.setItem(KEY, theme)));
  });
}
