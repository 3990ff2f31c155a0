;;; gemini-request.el --- Asking from any buffer  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Commands that send a request along with a file, another buffer, a diagnostic
;; or a hunk under review.  Remarks are noted in any kind of review, and go to
;; the model together.

;;; Code:

(require 'gemini-list)
(require 'gemini-shell)
(cl-eval-when (compile) (require 'ediff))

(declare-function dired-get-marked-files "dired")

(defconst gemini--context-size 200000
  "The most characters of a buffer to send.  Its end is kept.")

(defun gemini--send-request (task text label &rest fields)
  "Send TASK the request TEXT with FIELDS, shown after LABEL.
Return its conversation."
  (with-current-buffer (gemini--running-conversation task)
    (apply #'gemini--send-prompt text (and label (format "[%s] " label)) fields)
    (current-buffer)))

(defun gemini--submit (task &rest request)
  "Send TASK a REQUEST, as for `gemini--send-request', and show the conversation."
  (let ((buffer (apply #'gemini--send-request task request)))
    (unless gemini--ediff
      (when-let* ((window (display-buffer buffer)))
        (set-window-point window (with-current-buffer buffer (point-max)))))))

(defun gemini--focus ()
  "Return the current buffer's file, point and region, if it is in the project."
  (when-let* ((base (or (buffer-base-buffer) (current-buffer)))
              ((memq base (gemini--buffers-in (gemini--root))))
              ((not (gemini--transformed-file-p (buffer-file-name base)))))
    (when (gemini--secret-p)
      (if (use-region-p) (gemini--confirm-sending)
        (message "%s has decrypted text, so the file is sent as it is saved" (buffer-name))))
    (gemini--fields
     :path (gemini--path (gemini--true-name base))
     :line (line-number-at-pos nil t)
     :column (current-column)
     :region (and (use-region-p)
                  (list :startLine (line-number-at-pos (region-beginning) t)
                        :endLine (line-number-at-pos (max (region-beginning) (1- (region-end))) t)
                        :text (buffer-substring-no-properties (region-beginning) (region-end)))))))

(defun gemini--read-arguments (relation)
  "Ask for a request in RELATION to this buffer.  Return it and its project."
  (let ((root (gemini--choose-project)))
    (list (gemini--read-request (format "Gemini, %s %s: " relation (buffer-name)) root) root)))

;;;###autoload
(defun gemini-focus-on-buffer (request &optional root)
  "Send REQUEST with the current buffer as it is now, its point and its region.
In the request, @ and part of a name complete to a file of the project.
It goes to the project ROOT, by default this buffer's.

The answer appears in the conversation.  No file changes until you accept
what is proposed, with \\[gemini-inline-review] or \\[gemini-ediff-latest-proposal]."
  (interactive (gemini--read-arguments "about"))
  (let ((gemini--chosen-root root))
    (apply #'gemini--submit (gemini--task) (gemini--with-focus request))))

(defun gemini--with-focus (text)
  "Return a request of TEXT about the current buffer, for `gemini--send-request'."
  (setq deactivate-mark t)
  (if-let* ((focus (gemini--focus)))
      (list text (buffer-name) :focus focus)
    (gemini--with-context text)))

;;;###autoload
(defun gemini-send-context (request &optional root)
  "Send REQUEST with the region, or else the whole buffer, of any kind.
In Dired, send the marked files.  It goes to the project ROOT, by
default this buffer's."
  (interactive (gemini--read-arguments "with"))
  (let ((gemini--chosen-root root))
    (apply #'gemini--submit (gemini--task) (gemini--with-context request))))

(defun gemini--with-context (request)
  "Return REQUEST with the region, the buffer or the marked files.
It is a list for `gemini--send-request'."
  (if (and (derived-mode-p 'dired-mode) (not (use-region-p)))
      (let ((mention (lambda (file)
                       (format " @\"%s\""
                               (file-relative-name (file-truename file) (gemini--root))))))
        (list (concat request (mapconcat mention (dired-get-marked-files) "")) nil))
    (let* ((end (if (use-region-p) (region-end) (point-max)))
           (start (if (use-region-p) (region-beginning) (point-min)))
           (from (max start (- end gemini--context-size)))
           (text (concat (and (> from start) "[The start is left out.]\n")
                         (buffer-substring-no-properties from end))))
      (gemini--confirm-sending)
      (setq deactivate-mark t)
      (list request (buffer-name) :context `[(:name ,(buffer-name) :text ,text)]))))

;;;###autoload
(defun gemini-fix-error ()
  "Ask for a fix of the diagnostic on this line, or of this line of a compilation."
  (interactive)
  (if (compilation-buffer-p (current-buffer))
      (gemini-send-context
       (format "Fix this error: %s"
               (buffer-substring-no-properties (line-beginning-position) (line-end-position))))
    (let* ((line (line-number-at-pos nil t))
           (here (seq-filter (lambda (found) (eql (car found) line)) (gemini--diagnostics))))
      (unless here (user-error "There is no diagnostic on this line"))
      (gemini--confirm-sending)
      (gemini-focus-on-buffer
       (format "Fix this, on line %d: %s" line (mapconcat #'caddr here "\n"))))))

;;;###autoload
(defun gemini-attach (file)
  "Have the next prompt take the image or PDF in FILE, which may be anywhere."
  (interactive "fAttach: ")
  (gemini--attach-and-show (gemini--read-media file)))

;;;###autoload
(defun gemini-yank-image ()
  "Have the next prompt take the image on the clipboard."
  (interactive)
  (gemini--attach-and-show (gemini--clipboard-media)))

(defun gemini--attach-and-show (media)
  "Attach MEDIA in the conversation of a project, and show that."
  (let ((gemini--chosen-root (gemini--choose-project)))
    (with-current-buffer (gemini--running-conversation)
      (apply #'gemini--attach media)
      (display-buffer (current-buffer)))))

;;;; Remarks on hunks

(defun gemini--ediff-hunk ()
  "Return the current hunk of the review, as the user's lines and the proposal's."
  (with-current-buffer (gemini--ediff-control gemini--ediff)
    (unless (ediff-valid-difference-p) (user-error "No hunk is selected"))
    (let ((side (lambda (name)
                  (ediff-get-region-contents ediff-current-difference name ediff-control-buffer))))
      (format "At line %d, the user has:\n%s\nand you proposed:\n%s"
              (let ((start (ediff-get-diff-posn 'A 'beg)))
                (with-current-buffer ediff-buffer-A (line-number-at-pos start)))
              (funcall side 'A) (funcall side 'B)))))

(defun gemini--hunk-here ()
  "Return the task, the review and the text of the hunk under review."
  (if (not gemini--ediff)
      (list gemini--task (gemini--diff-review) (gemini--diff-hunk-text))
    (with-current-buffer (gemini--ediff-a gemini--ediff) (gemini--confirm-sending))
    (list (gemini--ediff-task gemini--ediff) (gemini--ediff-review gemini--ediff)
          (gemini--ediff-hunk))))

;;;###autoload
(defun gemini-revise-hunk (remark)
  "Send the hunk under review, with REMARK on how to revise it.
An ediff is closed with its proposal pending, since a new one will come."
  (interactive "sRevise this hunk: ")
  (pcase-let* ((`(,task ,review ,hunk) (gemini--hunk-here))
               (name (plist-get review :name)))
    (when gemini--ediff (gemini--ediff-close gemini--ediff))
    (with-temp-buffer
      (gemini--submit task (concat "Revise this hunk: " remark) name
                      :context (vector (list :name (concat "a hunk of " name) :text hunk))))))

(defun gemini--read-remark ()
  "Ask for a remark, and return it unless it is empty."
  (let ((remark (read-string "Remark: ")))
    (and (not (string-blank-p remark)) remark)))

(defun gemini--add-remark (task review hunk remark)
  "Note REMARK on the text HUNK of REVIEW of TASK, or without one, on its file."
  (cl-callf append (gemini--task-remarks task) (list (list (plist-get review :name) hunk remark))))

(defun gemini--describe-remarks (task)
  "Say how to send the remarks for TASK, as the end of a message, if there are any."
  (if-let* ((remarks (gemini--task-remarks task)))
      (format "; %s sends %d remark%s" (substitute-command-keys "\\[gemini-send-remarks]")
              (length remarks) (if (cdr remarks) "s" ""))
    ""))

;;;###autoload
(defun gemini-remark ()
  "Note a remark on the hunk under review, or in the list, on the file.
\\[gemini-send-remarks] sends all that you have noted."
  (interactive)
  (pcase-let ((`(,task ,review ,hunk) (if (derived-mode-p 'gemini-list-mode)
                                          (list gemini--task (gemini--list-review))
                                        (gemini--hunk-here))))
    (when-let* ((remark (gemini--read-remark)))
      (gemini--add-remark task review hunk remark)
      (message "Noted%s" (gemini--describe-remarks task)))))

;;;###autoload
(defun gemini-send-remarks (&optional discard)
  "Send the remarks that you have noted on hunks, as one prompt for each task.
With a prefix argument, DISCARD them instead."
  (interactive "P")
  (dolist (task (or (seq-filter #'gemini--task-remarks (gemini--tasks (gemini--root)))
                    (user-error "No remark is noted")))
    (unless discard
      (cl-loop for (name hunk remark) in (gemini--task-remarks task)
               for number from 1
               concat (format "\n%d. %s: %s" number name remark) into text
               when hunk collect (list :name (format "hunk %d, of %s" number name) :text hunk)
               into hunks
               finally (gemini--submit task (concat "Revise your proposals:" text) nil
                                       :context (vconcat hunks))))
    (setf (gemini--task-remarks task) nil)))

(provide 'gemini-request)
;;; gemini-request.el ends here
