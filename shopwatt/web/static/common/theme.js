// Light or dark: the device's choice, unless the viewer has made one.

const prefersDark = matchMedia("(prefers-color-scheme: dark)");

export function useTheme(chosen) {
  const apply = () => {
    document.documentElement.dataset.theme = chosen ?? (prefersDark.matches ? "dark" : "light");
  };
  prefersDark.onchange = apply;
  apply();
}
