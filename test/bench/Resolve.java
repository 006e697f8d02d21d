// java -cp <framework.jar> Resolve.java <manifests> <storage> <rounds>
// Installs bundles into a new framework and resolves them, several times. Prints each resolve's milliseconds.
import java.io.*;
import java.nio.file.*;
import java.util.*;
import java.util.jar.*;
import org.osgi.framework.*;
import org.osgi.framework.launch.*;
import org.osgi.framework.wiring.FrameworkWiring;

public class Resolve {
  public static void main(String[] args) throws Exception {
    List<byte[]> jars = new ArrayList<>();
    for (String headers : Files.readString(Path.of(args[0])).split("\n\n")) jars.add(jarOf(headers));
    FrameworkFactory factory = ServiceLoader.load(FrameworkFactory.class).iterator().next();
    for (int round = 0; round < Integer.parseInt(args[2]); round++) {
      Framework framework = factory.newFramework(new HashMap<>(Map.of(
          Constants.FRAMEWORK_STORAGE, args[1] + round,
          Constants.FRAMEWORK_SYSTEMPACKAGES, "org.osgi.framework")));
      framework.start();
      List<Bundle> bundles = new ArrayList<>();
      for (byte[] jar : jars) {
        bundles.add(framework.getBundleContext().installBundle("b" + bundles.size(), new ByteArrayInputStream(jar)));
      }
      long began = System.nanoTime();
      if (!framework.adapt(FrameworkWiring.class).resolveBundles(bundles)) throw new Error("not all resolved");
      System.out.println("ms " + (System.nanoTime() - began) / 1e6);
      framework.stop();
      framework.waitForStop(0);
    }
    Path status = Path.of("/proc/self/status");
    if (Files.exists(status)) System.out.println(Files.readString(status));
    System.exit(0);
  }

  static byte[] jarOf(String headers) throws IOException {
    Manifest manifest = new Manifest();
    manifest.getMainAttributes().putValue("Manifest-Version", "1.0");
    for (String line : headers.split("\n")) {
      String[] parts = line.split(": ", 2);
      manifest.getMainAttributes().putValue(parts[0], parts[1]);
    }
    ByteArrayOutputStream bytes = new ByteArrayOutputStream();
    new JarOutputStream(bytes, manifest).close();
    return bytes.toByteArray();
  }
}
