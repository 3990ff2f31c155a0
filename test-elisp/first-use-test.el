;;; first-use-test.el --- From an install to a first answer  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; What a newcomer meets: no key, and perhaps no built program.

;;; Code:

(require 'test-helper)

(gemini-deftest gemini-a-first-run-without-a-key-leads-to-entering-one ()
  (push "GEMINI_API_KEY=" process-environment)
  (setq auth-sources (list (concat gemini-test-base "authinfo")))
  (gemini-test-say "First words.")
  (gemini-test-see "Enter a key (C-c j K)")
  (gemini-test-reply "With the key.")
  (let ((auth-source-save-behavior t))
    (cl-letf (((symbol-function 'read-passwd) (lambda (_) " test-key ")))
      (gemini-test-keys "C-c j K")))
  (gemini-test-see "With the key.")
  (should (equal (gemini-test-told) "First words.\nGo on."))
  (should (string-match-p "googleapis.com login apikey .*password test-key"
                          (gemini-test-read "../authinfo"))))

(gemini-deftest gemini-the-demo-keeps-to-its-own-project-and-cleans-up ()
  (gemini-demo)
  (let ((file buffer-file-name))
    (gemini-test-see "To review")
    (gemini-test-keys "C-c j i y y")
    (should (string-search "greatest - least" (gemini-test-read file)))
    (should (equal (gemini-test-read "../requests") ""))
    (find-file (concat gemini-test-root "own.txt"))
    (gemini-test-reply "Not from the script.")
    (gemini-focus-on-buffer "Hello.")
    (gemini-test-see "Not from the script.")
    (process-send-eof "gemini-demo")
    (gemini-test-wait (lambda () (not (file-exists-p file))))))

(defun gemini-test-as-source (build body)
  "Call BODY as if this package had come as source, which the script BUILD builds.
Say yes to each question, and return the questions."
  (let ((program (concat gemini-test-base "source/dist/cli.js"))
        (questions nil))
    (dolist (name '("elisp/gemini.el" "server/a.ts" "proposals/a.ts" "base/a.ts"))
      (gemini-test-write (concat "../source/" name) ""))
    (gemini-test-write "../source/scripts/prepare.mjs" build)
    (push (concat "BUILT=" (file-name-directory gemini-program)) process-environment)
    (cl-letf (((symbol-value 'gemini--checkout) (concat gemini-test-base "source/"))
              ((symbol-value 'gemini--bundled-program) program)
              (gemini-program program)
              (noninteractive nil)
              ((symbol-function 'y-or-n-p) (lambda (question) (push question questions))))
      (funcall body))
    (nreverse questions)))

(gemini-deftest gemini-source-is-built-at-first-use-and-again-when-it-is-newer ()
  (should
   (equal (gemini-test-as-source
           "import fs from 'node:fs';
            fs.cpSync(process.env.BUILT, 'dist', { recursive: true });
            fs.copyFileSync(process.env.BUILT + '../package.json', 'package.json');"
           (lambda ()
             (gemini-test-reply "Built.")
             (gemini-test-say "Hello.")
             (gemini-test-see "Built.")
             (gemini-restart)
             (set-file-times gemini-program (time-subtract nil 60))
             (gemini-restart)))
          '("Gemini's program is not built yet.  Build it now? "
            "Gemini has been updated.  Build its program again? "))))

(gemini-deftest gemini-a-build-that-fails-stays-in-view ()
  (gemini-test-as-source
   "console.error('no space left'); process.exit(1);"
   (lambda ()
     (should (equal (cadr (should-error (gemini))) "The build failed; see *gemini build*"))
     (should (get-buffer-window "*gemini build*"))
     (should (string-search "no space left" (gemini-test-text "*gemini build*"))))))

(ert-deftest gemini-loading-the-package-leaves-large-libraries-for-later ()
  (should (member "(gemini)"
                  (process-lines
                   (or (getenv "EMACS") "emacs") "-Q" "--batch"
                   "-L" (file-name-directory (locate-library "gemini")) "-l" "gemini" "--eval"
                   "(print (seq-filter #'featurep '(gemini ediff flymake xref transient)))"))))

(provide 'first-use-test)
;;; first-use-test.el ends here
